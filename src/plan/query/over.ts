/** The calls with OVER in one SELECT. */
import { type Call, type OverWindow, type NamedWindow } from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import { BIGINT, NULL } from '../../values/types.js';
import { Binder, isAggregate, requirePlainCall, type Scope } from '../binder.js';
import { unify } from '../coercion.js';
import type { PlanContext } from '../context.js';
import {
  type ColumnExpr,
  type Expr,
  fieldExpr,
  formatExpr,
  isNull,
  literal,
} from '../expression.js';
import type { Definition, Frame, Ordering, Over, Pace, Plan, RankFunction } from '../logical.js';
import { requireName } from '../lookup.js';
import { asTimeColumn } from '../time-columns.js';
import { windowFixedBy } from '../trait-types.js';
import { traitsOf } from '../traits.js';
import { refuseRepeats } from '../type-names.js';
import {
  Accumulators,
  type AggregateCall,
  bindAggregate,
  mapAggregate,
  offsetOf,
} from './aggregate-calls.js';
import { atWindowClose, orderedByTime, requireTimed, timeAdvice } from './event-time.js';
import { bindFrame } from './frames.js';
import type { Namespace } from './namespace.js';
import { orderOf } from './orderings.js';

const RANK_FUNCTIONS: readonly string[] = ['ROW_NUMBER', 'RANK', 'DENSE_RANK'];

type Work =
  | { readonly kind: 'rank'; readonly function: RankFunction }
  | {
      readonly kind: 'lag';
      readonly value: Expr;
      readonly offset: number;
      readonly otherwise: Expr;
    }
  | { readonly kind: 'aggregate'; readonly call: AggregateCall };

interface OverCall {
  readonly work: Work;
  readonly column: ColumnExpr;
  readonly partitionBy: readonly Expr[];
  readonly orderBy: readonly Ordering[];
  readonly frame: OverWindow['frame'];
  readonly span: Span;
}

export class OverCalls {
  private readonly context: PlanContext;
  private readonly calls: OverCall[] = [];

  /** `scope` is that of the arguments. */
  constructor(
    private readonly scope: Scope,
    private readonly names: Namespace,
    private readonly named: readonly NamedWindow[] = [],
  ) {
    this.context = scope.context;
    refuseRepeats(
      named.map(({ name }) => name),
      'window',
    );
  }

  add(call: Call): Expr {
    const { partitionBy, orderBy, frame } = this.windowOf(call);
    const binder = new Binder(this.scope);
    const work = this.workOf(call, binder);
    const type =
      work.kind === 'rank' ? BIGINT : work.kind === 'lag' ? work.value.type : work.call.type;
    const written =
      work.kind === 'aggregate'
        ? work.call.written
        : `(${work.kind === 'lag' ? formatExpr(work.value) : ''})`;
    const column = this.context.column(call.name + written, type);
    this.calls.push({
      work,
      column,
      partitionBy: binder.bindAll(partitionBy),
      orderBy: bindTimeOrder(orderBy, binder, this.names),
      frame,
      span: call.span,
    });
    return column;
  }

  private windowOf({ over }: Call): OverWindow {
    if (over && 'orderBy' in over) return over;
    const names = this.named.map(({ name }) => name.text);
    return this.named[requireName(over as NamedWindow['name'], names, 'window')].window;
  }

  private workOf(call: Call, binder: Binder): Work {
    const { name, args, span } = call;
    if (isAggregate(call, this.context))
      return { kind: 'aggregate', call: bindAggregate(call, this.scope) };
    if (name === 'LEAD') {
      const hint = 'Turn it around with LAG, or match the pair of rows with MATCH_RECOGNIZE.';
      throw new SqlError(
        span,
        'LEAD is not supported, since a row would have to wait for the next without bound',
        hint,
      );
    }
    if (name !== 'LAG' && !RANK_FUNCTIONS.includes(name)) {
      throw new SqlError(
        span,
        `${name} takes no OVER`,
        'It goes with aggregates, ROW_NUMBER, RANK, DENSE_RANK and LAG.',
      );
    }
    requirePlainCall(call);
    if (name !== 'LAG') {
      if (args.length > 0) throw new SqlError(span, `${name} takes no arguments`);
      return { kind: 'rank', function: name as RankFunction };
    }
    if (args.length < 1 || args.length > 3)
      throw new SqlError(span, 'LAG takes a value, and then perhaps an offset and a default');
    const given = [
      binder.bind(args[0]),
      args.length > 2 ? binder.bind(args[2]) : literal(null, NULL),
    ];
    const [value, otherwise] = unify(given, span, 'the value and the default of LAG');
    return { kind: 'lag', value, offset: offsetOf(args.at(1), 1), otherwise };
  }

  /**
   * `map` moves an expression onto the rows of `input`. Calls with the same window and frame share a node.
   * With `lagLifeMs`, nothing depends on what LAG finds further back in time than that.
   */
  plan(input: Plan, map: (expr: Expr, span: Span) => Expr, lagLifeMs?: number): Plan {
    const groups = new Map<string, { frame: Frame; calls: OverCall[] }>();
    const rankings: OverCall[] = [];
    for (const call of this.calls.map((each) => mapCall(each, (expr) => map(expr, each.span)))) {
      const { work, partitionBy, orderBy } = call;
      if (work.kind === 'rank' && this.paced(input, call)?.pace !== 'time') {
        rankings.push(call);
        continue;
      }
      const frame: Frame =
        work.kind === 'aggregate'
          ? bindFrame(call.frame, orderBy, traitsOf(input), new Binder(this.scope))
          : { unit: 'ROWS', lifeMs: lagLifeMs };
      const identity = JSON.stringify([partitionBy, orderBy, frame]);
      groups.set(identity, { frame, calls: [...(groups.get(identity)?.calls ?? []), call] });
    }
    const ordered = [...groups.values()].reduce(
      (plan, { frame, calls }) => this.planOver(plan, frame, calls),
      input,
    );
    // Last, because their rows may change.
    return rankings.reduce((plan, call) => this.planRank(plan, call), ordered);
  }

  private paced(
    input: Plan,
    { partitionBy, orderBy, span }: OverCall,
  ): { input: Plan; pace: Pace } | undefined {
    const traits = traitsOf(input);
    if (!traits.timed) return undefined;
    const window = windowFixedBy(traits, partitionBy);
    if (window) return { input: atWindowClose(input, window, span), pace: 'window' };
    const first = orderBy.at(0);
    const byTime = first && !first.order.descending ? orderedByTime(input, first.expr) : undefined;
    return byTime && { input: byTime, pace: 'time' };
  }

  private planRank(input: Plan, call: OverCall): Plan {
    const { work, partitionBy, orderBy, column, span } = call;
    this.context.countPart(span);
    const first = orderBy.at(0);
    const perWindow = this.paced(input, call);
    return {
      kind: 'rank',
      input: perWindow?.input ?? input,
      function: (work as Work & { kind: 'rank' }).function,
      partitionBy,
      orderBy,
      column,
      latestFirst:
        first?.order.descending === true &&
        asTimeColumn(first.expr, traitsOf(input).times) !== undefined,
      perWindow: perWindow !== undefined,
      span,
    };
  }

  private planOver(rows: Plan, frame: Frame, calls: readonly OverCall[]): Plan {
    const { context } = this;
    const [{ partitionBy, orderBy, span }] = calls;
    context.countPart(span);
    const { input, pace } = this.paced(rows, calls[0]) ?? this.atEnd(rows, span);
    const accumulators = new Accumulators(context, {
      retracts: frame.preceding ? 'rows leave a bounded frame' : undefined,
      orderBy,
      ties: traitsOf(input).ties ?? [],
    });
    const ranks: Over['ranks'] = [
      context.column('RANK()', BIGINT),
      context.column('DENSE_RANK()', BIGINT),
    ];
    const definitions: Definition[] = [];
    const results = calls.map(({ work, column }): Definition => {
      if (work.kind === 'aggregate') return { column, expr: accumulators.add(work.call) };
      if (work.kind === 'rank') {
        return {
          column,
          expr: [accumulators.list[0].column, ...ranks][RANK_FUNCTIONS.indexOf(work.function)],
        };
      }
      const earlier = context.define(
        accumulators.keep('last', work.value, work.offset, column.name, span),
        column.name,
      );
      const value = fieldExpr(earlier.column, 0, column.type);
      const hasDefault = work.otherwise.kind !== 'literal' || work.otherwise.stored !== null;
      const orDefault: Expr = {
        kind: 'case',
        args: [isNull(earlier.column), work.otherwise, value],
        type: column.type,
      };
      definitions.push({ column, expr: hasDefault ? orDefault : value });
      return earlier;
    });
    const over: Over = {
      kind: 'over',
      input,
      partitionBy,
      orderBy,
      pace,
      frame,
      accumulators: accumulators.list,
      ranks,
      results,
    };
    return { kind: 'extend', input: over, definitions };
  }

  private atEnd(input: Plan, span: Span): { input: Plan; pace: Pace } {
    if (this.context.snapshot) return { input, pace: 'end' };
    requireTimed(input, 'OVER', span);
    throw new SqlError(
      span,
      'in a query that never ends, OVER needs ORDER BY the event time, ascending, or PARTITION BY a window',
      timeAdvice(input),
    );
  }
}

/** In an order, `rowtime()` is the event time, also where a column gives that. */
export function bindTimeOrder(
  items: OverWindow['orderBy'],
  binder: Binder,
  names: Namespace,
): Ordering[] {
  return items.map((item) => {
    const { expression } = item;
    const time =
      expression.kind === 'call' && expression.name === 'ROWTIME'
        ? names.eventTime(expression)
        : undefined;
    return { expr: time ?? binder.bind(expression), order: orderOf(item) };
  });
}

function mapCall(call: OverCall, map: (expr: Expr) => Expr): OverCall {
  const { work, partitionBy, orderBy } = call;
  return {
    ...call,
    work:
      work.kind === 'aggregate'
        ? { ...work, call: mapAggregate(work.call, map) }
        : work.kind === 'lag'
          ? { ...work, value: map(work.value), otherwise: map(work.otherwise) }
          : work,
    partitionBy: partitionBy.map(map),
    orderBy: orderBy.map((ordering) => ({ ...ordering, expr: map(ordering.expr) })),
  };
}
