/** MATCH_RECOGNIZE. A match keeps no rows: all that MEASURES and DEFINE ask of it are accumulators. */
import type { Call, MatchRecognize, Name } from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import { BOOLEAN, TIMESTAMP_MILLIS } from '../../values/types.js';
import { Binder, type Scope } from '../binder.js';
import type { PlanContext } from '../context.js';
import { type Expr, fieldExpr, formatExpr, literal } from '../expression.js';
import type { Definition, Pattern, Plan, TimeColumn } from '../logical.js';
import { findName, requireName } from '../lookup.js';
import { traitsOf } from '../traits.js';
import { resolveDuration } from '../type-names.js';
import { Accumulators, bindAggregate, offsetOf } from './aggregate-calls.js';
import { orderedByTime, requireTimedUnlessSnapshot, timeAdvice } from './event-time.js';
import { Namespace, type SourceNames } from './namespace.js';
import { bindTimeOrder, OverCalls } from './over.js';
import type { Rows } from './scope.js';

export function bindMatch(
  match: MatchRecognize,
  source: SourceNames & { plan: Plan },
  context: PlanContext,
): Rows {
  const { span } = match;
  context.countPart(span);
  requireTimedUnlessSnapshot(context, source.plan, 'MATCH_RECOGNIZE', span);
  const names = new Namespace(context, source);
  const binder = new Binder(names.scope('MATCH_RECOGNIZE'));
  const orderBy = bindTimeOrder(match.orderBy, binder, names);
  const ordered = orderBy[0].order.descending
    ? undefined
    : orderedByTime(source.plan, orderBy[0].expr);
  if (!ordered) {
    const reason = 'MATCH_RECOGNIZE needs ORDER BY the event time, ascending';
    throw new SqlError(match.orderBy[0].expression.span, reason, timeAdvice(source.plan));
  }

  const pattern = patternOf(match);
  const accumulators = new Accumulators(context, { orderBy, ties: traitsOf(ordered).ties ?? [] });
  const references = new PatternReferences(match, pattern, names, accumulators);

  const conditions: Expr[] = pattern.variables.map(() => literal(true, BOOLEAN));
  const defined = new Set<number>();
  for (const { name, expression } of match.definitions) {
    const variable = requireName(name, pattern.variables, 'pattern variable');
    if (defined.has(variable)) throw new SqlError(name.span, `${name.text} is defined twice`);
    defined.add(variable);
    conditions[variable] = new Binder(references.scope(variable)).condition(expression);
  }
  const keys = binder
    .bindAll(match.partitionBy)
    .map((expr) => context.define(expr, names.references.get(expr)?.name));
  const measures = match.measures.map(({ name, expression }) =>
    context.define(new Binder(references.scope()).bind(expression), name.text),
  );
  const input = references.previous.plan(
    ordered,
    (expr) => expr,
    references.looksBeforeMatch ? undefined : pattern.withinMs,
  );
  const spans = [...match.partitionBy, ...match.measures.map(({ name }) => name)];
  return {
    plan: {
      kind: 'match',
      input,
      keys,
      orderBy,
      pattern,
      accumulators: accumulators.list,
      conditions,
      measures,
      times: timesOf(match, pattern, measures),
    },
    outputs: [...keys, ...measures].map(({ column }, index) => ({
      name: column.name,
      expr: column,
      span: spans[index].span,
    })),
  };
}

/** A match's event time is when it became final. With a fixed length that is at its last row, and else within WITHIN of it. */
function timesOf(
  match: MatchRecognize,
  { terms, withinMs }: Pattern,
  measures: readonly Definition[],
): TimeColumn[] {
  const lagMs = terms.every(({ min, max }) => min === max) ? 0 : withinMs;
  return match.measures.flatMap(({ expression }, index) =>
    lagMs !== undefined && expression.kind === 'call' && expression.name === 'MATCH_ROWTIME'
      ? { expr: measures[index].column, precision: 3, lagMs, aheadMs: 0 }
      : [],
  );
}

function patternOf({ pattern, within, skip = { to: 'next' }, span }: MatchRecognize): Pattern {
  const variables: string[] = [];
  const terms = pattern.map(({ variable: name, min, max, reluctant }) => {
    if (
      !Number.isSafeInteger(min) ||
      (max !== undefined && !(Number.isSafeInteger(max) && max >= Math.max(1, min)))
    ) {
      throw new SqlError(
        name.span,
        'a quantifier is {n}, {n,}, {,m} or {n,m}, in whole numbers, with m at least n and 1',
      );
    }
    return {
      variable: findName(name, variables) ?? variables.push(name.text) - 1,
      min,
      max,
      reluctant,
    };
  });
  if (terms.every(({ min }) => min === 0)) {
    throw new SqlError(
      pattern[0].variable.span,
      'this pattern would match no rows at all',
      'Make one variable required: A+ in place of A*.',
    );
  }
  const withinMs = within && resolveDuration(within);
  if (withinMs !== undefined && withinMs <= 0)
    throw new SqlError(within?.span ?? span, 'WITHIN must be more than zero');

  const variable = skip.variable && requireName(skip.variable, variables, 'pattern variable');
  if (variable === terms[0].variable && (skip.to === 'first' || terms[0].max === 1)) {
    const reason = "this would skip to the match's own first row, and find it again for ever";
    throw new SqlError((skip.variable as Name).span, reason, 'Write SKIP TO NEXT ROW.');
  }
  return { variables, terms, withinMs, skip: { to: skip.to, variable } };
}

/** Gives `A.price`, `FIRST(...)`, `LAST(...)`, `PREV(...)` and aggregates their meaning. */
class PatternReferences {
  /** PREV goes by the partition's rows, not by the match's, so it is a LAG before the matching. */
  readonly previous: OverCalls;
  /** Some PREV may reach a row before the match's first, so WITHIN does not bound it. */
  looksBeforeMatch = false;
  /** Those that the expression being bound has named. Undefined stands for all rows. */
  private mentioned = new Set<number | undefined>();

  constructor(
    private readonly match: MatchRecognize,
    private readonly pattern: Pattern,
    private readonly names: Namespace,
    private readonly accumulators: Accumulators,
  ) {
    this.previous = new OverCalls(this.rowScope(), names);
  }

  /** For an expression over a match, or for the condition of the variable `defined`. */
  scope(defined?: number): Scope {
    const row = this.rowScope();
    const last = (span: Span, bind: () => Expr | undefined): Expr | undefined => {
      const [value, variable] = this.onRow(span, bind);
      return value && this.valueAt('last', value, 0, variable, span);
    };
    return {
      ...row,
      column: (name) => last(name.span, () => row.column(name)) as Expr,
      qualified: (source, name) => last(name.span, () => row.qualified(source, name)),
      aggregate: (call) => {
        if (call.distinct) {
          throw new SqlError(
            call.span,
            'DISTINCT is not supported in a pattern',
            'Use ARRAY_DISTINCT(ARRAY_AGG(...)).',
          );
        }
        return this.accumulators.add(...this.onRow(call.span, () => bindAggregate(call, row)));
      },
      special: (call) => {
        const { name, args, span } = call;
        if (name === 'MATCH_ROWTIME' && args.length === 0)
          return last(span, () => ({ kind: 'time', args: [], type: TIMESTAMP_MILLIS }));
        if (name === 'PREV') return last(span, () => this.previousValue(call, defined));
        if (name !== 'FIRST' && name !== 'LAST') return last(span, () => row.special(call));
        if (args.length < 1 || args.length > 2)
          throw new SqlError(span, `${name} takes a value, and then perhaps an offset`);
        const [value, variable] = this.onRow(span, () => new Binder(row).bind(args[0]));
        return this.valueAt(
          name === 'FIRST' ? 'first' : 'last',
          value,
          offsetOf(args.at(1), 0),
          variable,
          span,
        );
      },
    };
  }

  /** For an expression over one row. */
  private rowScope(): Scope {
    const plain = this.names.scope('FIRST, LAST or another aggregate');
    return {
      ...plain,
      column: (name) => {
        this.mentioned.add(undefined);
        return plain.column(name);
      },
      qualified: (source, name) => {
        const variable = findName(source, this.pattern.variables);
        const column = variable === undefined ? plain.qualified(source, name) : plain.column(name);
        if (column) this.mentioned.add(variable);
        return column;
      },
      special: (call) => (call.name === 'PREV' ? this.previousValue(call) : plain.special(call)),
    };
  }

  /** `current` is the variable of the row that it starts from, unless its argument names one. */
  private previousValue({ args, span }: Call, current?: number): Expr {
    if (args.length < 1 || args.length > 2)
      throw new SqlError(span, 'PREV takes a value, and then perhaps an offset');
    const { partitionBy, orderBy } = this.match;
    const [, variable] = this.onRow(span, () => new Binder(this.rowScope()).bind(args[0]));
    const [value] = this.apart(() =>
      this.previous.add({
        kind: 'call',
        name: 'LAG',
        args,
        over: { partitionBy, orderBy, span },
        span,
      }),
    );
    const { terms } = this.pattern;
    const term = Math.max(
      0,
      terms.findIndex((each) => each.variable === (variable ?? current)),
    );
    const rowsBefore = terms.slice(0, term).reduce((sum, { min }) => sum + min, 0);
    this.looksBeforeMatch ||= offsetOf(args.at(1), 1) > rowsBefore;
    this.mentioned.add(variable);
    return value;
  }

  /** Also gives the variable that the expression is about. */
  private onRow<T>(span: Span, bind: () => T): [T, number | undefined] {
    const [bound, mentioned] = this.apart(bind);
    if (mentioned.length > 1)
      throw new SqlError(span, 'all the columns in this call must be of one pattern variable');
    return [bound, mentioned[0]];
  }

  private apart<T>(bind: () => T): [T, (number | undefined)[]] {
    const outer = this.mentioned;
    const own = (this.mentioned = new Set());
    const bound = bind();
    this.mentioned = outer;
    return [bound, [...own] as (number | undefined)[]];
  }

  private valueAt(
    side: 'first' | 'last',
    value: Expr,
    offset: number,
    variable: number | undefined,
    span: Span,
  ): Expr {
    const prefix = variable === undefined ? '' : `${this.pattern.variables[variable]}.`;
    const label = `${side.toUpperCase()}(${prefix}${formatExpr(value)}${offset > 0 ? `, ${offset}` : ''})`;
    return fieldExpr(
      this.accumulators.keep(side, value, offset, label, span, variable),
      0,
      value.type,
    );
  }
}
