/** GROUP BY: collects the aggregates of a query, and moves its expressions onto the groups. */
import type { Call } from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import { BIGINT, INTEGER, TIMESTAMP_MILLIS } from '../../values/types.js';
import { Binder, callFunction } from '../binder.js';
import type { PlanContext } from '../context.js';
import { type Demand, demandFor, demandOnInput } from '../demand.js';
import {
  type ColumnExpr,
  containsExpr,
  distinctExprs,
  type Expr,
  identityOf,
  literal,
  rewrite,
  sameExpr,
} from '../expression.js';
import {
  type Aggregate,
  type Definition,
  inputsOf,
  isRowByRow,
  nodesOf,
  type Plan,
  type WindowColumns,
  withInput,
} from '../logical.js';
import { windowFixedBy, type WindowTrait } from '../trait-types.js';
import { traitsOf } from '../traits.js';
import { windowTimeOf } from '../time-columns.js';
import { isSession, WINDOW_COLUMNS } from '../window-spec.js';
import { Accumulators, bindAggregate } from './aggregate-calls.js';
import { punctual, sessionNeedsGroups } from './event-time.js';
import type { Namespace } from './namespace.js';

export interface GroupingRequest {
  readonly input: Plan;
  /** A plain GROUP BY has one. */
  readonly sets: readonly (readonly Expr[])[];
  readonly names: Namespace;
  readonly early: boolean;
  readonly span: Span;
}

export class Grouping {
  private readonly context: PlanContext;
  private readonly firstOwnColumn: number;
  private readonly window?: { readonly input: WindowTrait; readonly output: WindowColumns };
  private readonly keys: readonly Definition[];
  /** By identity, what each key and window bound is on the groups. */
  private readonly columns = new Map<string, ColumnExpr>();
  private readonly setNumber?: ColumnExpr;
  private readonly accumulators: Accumulators;
  private readonly results: Definition[] = [];

  constructor(private readonly request: GroupingRequest) {
    const { input, sets, names } = request;
    const context = (this.context = names.context);
    const traits = traitsOf(input);
    this.firstOwnColumn = context.nextColumn;
    const window = windowFixedBy(traits, sets[0]);
    const isOwnWindow = window && !(isSession(window.spec) && window.closed);
    if (isOwnWindow && sets.every((set) => windowFixedBy(traits, set) === window)) {
      const [start, end] = WINDOW_COLUMNS.map((name) => context.column(name, TIMESTAMP_MILLIS));
      this.window = { input: window, output: { spec: window.spec, start, end } };
      this.columns.set(identityOf(window.end), end);
      if (window.start) this.columns.set(identityOf(window.start), start);
    }
    // window_time follows from the window, so it is computed on the groups.
    const followsWindow = (expr: Expr): boolean =>
      this.window !== undefined && sameExpr(expr, windowTimeOf(this.window.input.end));
    this.keys = distinctExprs(sets.flat())
      .filter((expr) => !this.isKey(expr) && !followsWindow(expr))
      .map((expr) => context.define(expr));
    for (const { expr, column } of this.keys) this.columns.set(identityOf(expr), column);
    if (sets.length > 1) this.setNumber = context.column('grouping', INTEGER);
    this.accumulators = new Accumulators(context, {
      retracts: context.retracts(input) ? 'the rows that it takes may change' : undefined,
      merges:
        this.window && isSession(this.window.input.spec)
          ? 'a row may join two sessions'
          : undefined,
      orderBy: [],
      ties: traits.ties?.filter((tie) => !this.isKey(tie)) ?? [],
    });
  }

  /** Whether an input column can be used outside an aggregate. */
  isKey(expr: Expr): boolean {
    return this.columns.has(identityOf(expr));
  }

  aggregate(call: Call): Expr {
    const result = this.accumulators.add(
      bindAggregate(call, this.request.names.scope('another aggregate')),
    );
    if (result.kind === 'column') return result;
    const definition =
      this.results.find(({ expr }) => sameExpr(expr, result)) ?? this.context.define(result);
    if (!this.results.includes(definition)) this.results.push(definition);
    return definition.column;
  }

  /** GROUPING(a, b): a bit per argument, which is 1 where the group is over all its values. */
  groupingBits({ args: nodes, span }: Call): Expr {
    const { sets, names } = this.request;
    const args = new Binder(names.scope('GROUPING')).bindAll(nodes);
    if (args.length === 0 || args.length > 32 || !args.every((arg) => this.isKey(arg))) {
      throw new SqlError(span, 'GROUPING takes 1 to 32 of the expressions in GROUP BY');
    }
    const isPlainKey = (arg: Expr): boolean => this.keys.some(({ expr }) => sameExpr(expr, arg));
    const bits = sets.map((set) =>
      literal(
        args.reduce((sum, arg) => 2 * sum + Number(isPlainKey(arg) && !containsExpr(set, arg)), 0),
        BIGINT,
      ),
    );
    return this.setNumber
      ? callFunction('[]', [callFunction('ARRAY', bits, span), this.setNumber], span)
      : bits[0];
  }

  readonly onGroups = (bound: Expr, span: Span): Expr =>
    rewrite(bound, (expr) => {
      const key = this.columns.get(identityOf(expr));
      if (key || expr.kind !== 'column' || expr.index >= this.firstOwnColumn) return key;
      const { name, span: place } = this.request.names.references.get(expr) ?? {
        name: expr.name,
        span,
      };
      throw new SqlError(
        place,
        `${name} is neither in GROUP BY nor in an aggregate`,
        `Add it to GROUP BY, or use an aggregate such as MAX(${name}).`,
      );
    });

  /** Call it only once every expression of the query is bound. */
  plan(): Plan {
    const { early, span } = this.request;
    const aggregate: Aggregate = {
      kind: 'aggregate',
      ...this.windowedInput(),
      keys: this.keys,
      accumulators: this.accumulators.list,
      window: this.window?.output,
      early: early && this.window !== undefined,
      span,
    };
    const groups = this.setNumber ? this.oncePerSet(aggregate, this.setNumber) : aggregate;
    return { kind: 'extend', input: groups, definitions: this.results };
  }

  /** If nothing before the groups needs a window's bounds, rows need not be repeated per window. */
  private windowedInput(): Pick<Aggregate, 'input' | 'inputWindowEnd'> {
    const { input, early, span } = this.request;
    if (!this.window) return { input };
    const { spec, end, closed } = this.window.input;
    if (closed) return { input: punctual(input), inputWindowEnd: end };

    const { list } = this.accumulators;
    const demand = demandFor([
      ...this.keys.map(({ expr }) => expr),
      ...list.map(({ argument }) => argument),
    ]);
    const unwindowed = withoutWindows(input, demand);
    if (isSession(spec)) {
      if (!unwindowed) throw sessionNeedsGroups(span);
      this.checkSessionKeys();
      return { input: punctual(unwindowed) };
    }
    const canSlice =
      early ||
      spec.advanceMs === spec.sizeMs ||
      list.every(({ user }) => user?.aggregates?.merges ?? true);
    return unwindowed && canSlice ? { input: unwindowed } : { input, inputWindowEnd: end };
  }

  private checkSessionKeys(): void {
    const windows = nodesOf([this.request.input]).findLast((plan) => plan.kind === 'windows');
    const given = windows?.sessionKeys;
    if (!given) return;
    const keys = this.keys.map(({ expr }) => expr);
    if (
      keys.every((key) => containsExpr(given, key)) &&
      given.every((key) => containsExpr(keys, key))
    )
      return;
    throw new SqlError(
      windows.span,
      'sessions are per key of GROUP BY, so PARTITION BY must name the same columns',
      'Write SESSION(TABLE source PARTITION BY (keys), ...), or SESSION(source, GAP 5 MINUTES), which needs none.',
    );
  }

  /** Each row comes once per set, with NULL for the keys that the set leaves out. */
  private oncePerSet(aggregate: Aggregate, setNumber: ColumnExpr): Aggregate {
    const { input, keys, accumulators, inputWindowEnd } = aggregate;
    const others = [
      ...accumulators.map(({ argument }) => argument),
      ...(inputWindowEnd ? [inputWindowEnd] : []),
    ];
    const values = this.request.sets.map((set, index) => [
      ...keys.map(({ expr }) => (containsExpr(set, expr) ? expr : literal(null, expr.type))),
      literal(index + 1, INTEGER),
      ...others,
    ]);
    const columns = [...keys.map(({ expr }) => expr), setNumber, ...others].map(
      (expr) => this.context.define(expr).column,
    );
    return {
      ...aggregate,
      input: { kind: 'union', inputs: values.map(() => input), columns, values },
      keys: [...keys.map(({ column }) => column), setNumber].map((column, index) => ({
        column,
        expr: columns[index],
      })),
      setNumber,
      accumulators: accumulators.map((each, index) => ({
        ...each,
        argument: columns[keys.length + 1 + index],
      })),
      inputWindowEnd: inputWindowEnd && columns.at(-1),
    };
  }
}

/** The plan less the node that adds the bounds, or undefined if they are needed. */
function withoutWindows(plan: Plan, demand: Demand): Plan | undefined {
  if (plan.kind === 'windows') {
    const { start, end } = plan.window;
    return demand.has(start.index) || demand.has(end.index) ? undefined : plan.input;
  }
  const isLookup = plan.kind === 'join' && plan.method.kind === 'lookup';
  if (!isRowByRow(plan) && !isLookup && plan.kind !== 'unnest' && plan.kind !== 'punctual')
    return undefined;
  const input = withoutWindows(inputsOf(plan)[0], demandOnInput(plan, demand, 0));
  return input && withInput(plan, input);
}
