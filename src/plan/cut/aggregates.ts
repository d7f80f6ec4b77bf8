import { WINDOWS_PER_ROW_MAX } from '../../limits.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import { isFloating } from '../../values/types.js';
import { type Demand, demandedAccumulators } from '../demand.js';
import { identityOf, unfiltered } from '../expression.js';
import type { Accumulator, Aggregate } from '../logical.js';
import { type AccumulatorSlot, type Aggregation, groupKeyColumns, type Step } from '../stages.js';
import { isSession, type WindowSpec } from '../window-spec.js';
import type { StageBuilder } from './builder.js';
import { type Flow, Layout } from './flow.js';

export function checkFanOut({ sizeMs, advanceMs }: WindowSpec, span: Span, hint: string): void {
  if (sizeMs / advanceMs <= WINDOWS_PER_ROW_MAX) return;
  throw new SqlError(
    span,
    `this query would repeat each row for more than ${WINDOWS_PER_ROW_MAX} windows`,
    hint,
  );
}

/** `placeOf` gives the input column of an accumulator's argument. */
export function slotsOf(
  accumulators: readonly Accumulator[],
  retracts: boolean,
  placeOf: (accumulator: Accumulator, index: number) => number,
): AccumulatorSlot[] {
  const distinctValues = accumulators.map(
    ({ distinct, argument }) => distinct && identityOf(unfiltered(argument)),
  );
  return accumulators.map((accumulator, id) => {
    const { kind, distinct, argument, column, count, user, isPart } = accumulator;
    const sharers = [...distinctValues.keys()].filter(
      (other) => distinctValues[other] === distinctValues[id],
    );
    return {
      id,
      kind,
      distinct,
      tracksValues: distinct || (retracts && (kind === 'min' || kind === 'max')),
      sharedValues: distinct ? { tableOf: sharers[0], place: sharers.indexOf(id) } : undefined,
      onlyInserts: !retracts,
      isPart,
      reversible: retracts && kind === 'sum' && isFloating(argument.type),
      argument: id === 0 ? undefined : placeOf(accumulator, id),
      type: argument.type,
      name: column.name,
      count,
      user,
    };
  });
}

export function cutAggregate(
  plan: Aggregate,
  input: Flow,
  demand: Demand,
  builder: StageBuilder,
): Flow {
  const { keys, inputWindowEnd, early } = plan;
  const spec = plan.window?.spec;
  const window = spec && !isSession(spec) ? spec : undefined;
  const retracts = builder.context.retracts(plan.input);
  const accumulators = demandedAccumulators(plan.accumulators, demand);
  const layout = new Layout(keys.map(({ expr }) => expr));
  const slots = slotsOf(accumulators, retracts, ({ argument }) => layout.place(argument));
  const windowEndColumn = inputWindowEnd && layout.place(inputWindowEnd);
  const named = keys.map(({ column: { name, type } }) => ({ name, type }));
  const identity = [named, spec, windowEndColumn === undefined];
  const aggregation: Aggregation = {
    ...(spec || keys.length === 0
      ? builder.bounded('groups', identity)
      : builder.unbounded('groups', identity)),
    keys: named,
    slots,
    window,
    windowEndColumn,
    rowByRow:
      slots.some(
        ({ user, distinct }) => user && !distinct && (retracts || !user.aggregates?.merges),
      ) || undefined,
  };
  if (window && early && !inputWindowEnd)
    checkFanOut(window, plan.span, 'Use a longer step, or leave out EMIT CHANGES.');

  const keyColumns = keys.map(({ column }) => column);
  const bounds = plan.window ? [plan.window.start, plan.window.end] : [];
  const row = [...accumulators.map(({ column }) => column), ...keyColumns, ...bounds];
  const rows = input.select(layout.exprs);
  if (spec && isSession(spec)) {
    const by = named.map((key, index) => ({ index, ...key }));
    return builder
      .shuffle(rows, by, keyColumns)
      .then({ kind: 'sessions', aggregation, gapMs: spec.gapMs, early }, row);
  }
  // Groups that are merged before a shuffle cost little to send, so they are sent even if they need not be.
  const groups = builder.shuffle(
    rows.then({ kind: 'partial', aggregation }),
    groupKeyColumns(aggregation),
    keyColumns,
  );
  const step: Step = {
    kind: (window && !early) || builder.snapshot ? 'closing' : 'running',
    aggregation,
  };
  return groups.then(step, row);
}
