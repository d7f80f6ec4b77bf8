/** The steps that take a partition's rows in an order: ranking, OVER and patterns. */
import { TOP_N_MAX } from '../../limits.js';
import { SqlError } from '../../sql/diagnostics.js';
import { BIGINT, BOOLEAN } from '../../values/types.js';
import { type Demand, demanded, demandedAccumulators, demandFor } from '../demand.js';
import { type Expr, literal } from '../expression.js';
import type { Match, Ordering, Over, Plan, Rank } from '../logical.js';
import type { Partitioned, Stateful } from '../stages.js';
import { traitsOf } from '../traits.js';
import { slotsOf } from './aggregates.js';
import { type StageBuilder, tiesOf } from './builder.js';
import { Flow, Layout } from './flow.js';

interface Arranged extends Omit<Partitioned, keyof Stateful> {
  readonly flow: Flow;
}

/** Call it once the layout has all else that the step needs. */
function arrange(
  plan: {
    readonly input: Plan;
    readonly partitionBy: readonly Expr[];
    readonly orderBy: readonly Ordering[];
  },
  input: Flow,
  layout: Layout,
  builder: StageBuilder,
): Arranged {
  const partitionBy = plan.partitionBy.map((expr) => layout.column(expr));
  const orderBy = plan.orderBy.map(({ expr, order }) => layout.column(expr, order));
  const ties = tiesOf(plan.input, layout);
  return {
    flow: builder.regroup(input.select(layout.exprs), layout, plan.partitionBy),
    partitionBy,
    orderBy,
    ties,
  };
}

export function cutRank(plan: Rank, input: Flow, demand: Demand, builder: StageBuilder): Flow {
  const { limit, column, span } = plan;
  const pace = plan.perWindow ? 'window' : builder.snapshot ? 'end' : undefined;
  if (limit === undefined && !demand.has(column.index)) return input;
  if (pace && (limit ?? Infinity) > TOP_N_MAX)
    return cutOver(asOver(plan, pace, builder), input, demand, builder);
  if (limit === undefined) {
    throw new SqlError(
      span,
      `one new row could change the ${plan.function} of all others, so a query that never ends must keep only the first`,
      `Add QUALIFY ${plan.function}() OVER (...) <= 10, or filter it so in an outer query. Or rank by the event time, ascending, or per window.`,
    );
  }
  if (limit > TOP_N_MAX)
    throw new SqlError(
      span,
      `a Top-N that is kept up to date may have at most ${TOP_N_MAX} places`,
    );

  const { flow, ...arranged } = arrange(plan, input, new Layout(input.columns(demand)), builder);
  const { function: name, latestFirst } = plan;
  const identity = [name, limit, arranged];
  const state = pace ? builder.bounded('rank', identity) : builder.unbounded('rank', identity);
  const retracts = traitsOf(plan.input).changing !== undefined;
  const keepsOne = name === 'ROW_NUMBER' && limit === 1 && !retracts && !pace;
  return flow.thenAdding(
    {
      kind: 'rank',
      ...state,
      ...arranged,
      function: name,
      limit,
      latestFirst,
      retracts,
      pace,
      keepsOne,
    },
    [column],
  );
}

/** Rows that are all at hand can be numbered one after another. */
function asOver(
  { input, function: name, partitionBy, orderBy, column }: Rank,
  pace: Over['pace'],
  { context }: StageBuilder,
): Over {
  const [count, rank, denseRank] = ['COUNT(*)', 'RANK()', 'DENSE_RANK()'].map((each) =>
    context.column(each, BIGINT),
  );
  return {
    kind: 'over',
    input,
    partitionBy,
    orderBy,
    pace,
    frame: { unit: 'ROWS' },
    accumulators: [
      { column: count, kind: 'count', distinct: false, argument: literal(true, BOOLEAN) },
    ],
    ranks: [rank, denseRank],
    results: [{ column, expr: { ROW_NUMBER: count, RANK: rank, DENSE_RANK: denseRank }[name] }],
  };
}

export function cutOver(plan: Over, input: Flow, demand: Demand, builder: StageBuilder): Flow {
  const { pace, frame } = plan;
  const results = demanded(plan.results, demand);
  if (results.length === 0) return input;
  const accumulators = demandedAccumulators(
    plan.accumulators,
    demandFor(results.map(({ expr }) => expr)),
  );
  const layout = new Layout(input.columns(demand));
  const slots = slotsOf(accumulators, frame.preceding !== undefined, ({ argument }) =>
    layout.place(argument),
  );
  const { flow, ...arranged } = arrange(plan, input, layout, builder);
  const group = Flow.of([], [...accumulators.map(({ column }) => column), ...plan.ranks]);
  const identity = [frame, arranged];
  const expires = pace !== 'time' || frame.lifeMs !== undefined;
  const state = expires ? builder.bounded('over', identity) : builder.unbounded('over', identity);
  return flow.thenAdding(
    {
      kind: 'over',
      ...state,
      ...arranged,
      pace,
      frame,
      slots,
      results: results.map(({ expr }) => group.physical(expr)),
    },
    results.map(({ column }) => column),
  );
}

export function cutMatch(plan: Match, input: Flow, demand: Demand, builder: StageBuilder): Flow {
  const { keys, pattern, accumulators } = plan;
  const layout = new Layout(input.columns(demandFor(accumulators.map(({ argument }) => argument))));
  const { flow, ...arranged } = arrange(
    { ...plan, partitionBy: keys.map(({ expr }) => expr) },
    input,
    layout,
    builder,
  );
  const group = Flow.of(
    [],
    accumulators.map(({ column }) => column),
  );
  const measures = demanded(plan.measures, demand);
  const identity = [pattern, arranged];
  const { ends } = flow.then({
    kind: 'match',
    ...(pattern.withinMs === undefined
      ? builder.unbounded('match', identity)
      : builder.bounded('match', identity)),
    ...arranged,
    pattern,
    slots: slotsOf(accumulators, false, (_, index) => index),
    inputs: pattern.variables.map((_, own) =>
      accumulators.map(({ argument, variable = own }) =>
        variable === own ? flow.physical(argument) : literal(null, argument.type),
      ),
    ),
    conditions: plan.conditions.map((condition) => group.physical(condition)),
    measures: measures.map(({ expr }) => group.physical(expr)),
    bounded: builder.snapshot,
  });
  return Flow.of(
    ends,
    [...keys, ...measures].map(({ column }) => column),
  );
}
