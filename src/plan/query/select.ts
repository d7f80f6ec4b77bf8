/** One SELECT, clause by clause. */
import {
  type Expression,
  expressionsOfWindow,
  type Name,
  type Query,
  type Select,
  type SelectItem,
} from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import { Binder, checkSize, hasAggregate, type Scope } from '../binder.js';
import type { PlanContext } from '../context.js';
import { type Expr, fieldExpr, formatExpr, identityOf } from '../expression.js';
import { findName } from '../lookup.js';
import { filtered } from './filters.js';
import { FromClause } from './from.js';
import { Grouping } from './grouping.js';
import { groupingSetsOf } from './grouping-sets.js';
import { Namespace } from './namespace.js';
import { OverCalls } from './over.js';
import { asColumns, type Output, type QueryScope, type Rows } from './scope.js';

/** They follow a query, but see the columns of its SELECT. */
type LateClauses = Pick<Query, 'partitionBy' | 'orderBy'>;

export interface BoundSelect extends Rows {
  readonly partitionBy: readonly Output[];
  readonly orderBy: readonly Output[];
}

export function bindSelect(select: Select, late: LateClauses, outer: QueryScope): BoundSelect {
  const { context, early } = outer;
  const { span } = select;
  context.countPart(span);
  const written = expressionsOf(select, late);
  [...written, ...expressionsInFrom(select)].forEach(checkSize);
  const from = new FromClause(select.from, span, outer);
  const { names } = from;
  const input = from.plan(select.where);

  const groups =
    select.groupBy.length > 0 ||
    select.having ||
    written.some((each) => hasAggregate(each, context));
  const grouping = groups
    ? new Grouping({ input, sets: bindGroupBy(select, names), names, early, span })
    : undefined;
  const scopeOf = (clause: string): Scope =>
    grouping ? groupScope(names.scope(clause), grouping) : names.scope(clause);
  const overCalls = new OverCalls(scopeOf('another OVER'), names, select.windows);
  const scope: Scope = { ...scopeOf('this place'), over: (call) => overCalls.add(call) };
  const outputs = bindItems(select.items, names, scope);
  const selected = { outputs, ...bindLateClauses(late, outputs, names, scope) };
  const having =
    select.having &&
    grouping &&
    bindHaving(select.having, scopeOf('HAVING'), grouping, names, outputs);
  const qualify =
    select.qualify && new Binder(withOutputs(scope, outputs)).condition(select.qualify);

  const onGroups = grouping?.onGroups ?? ((expr: Expr): Expr => expr);
  let plan = grouping ? filtered(grouping.plan(), having ? [onGroups(having, span)] : []) : input;
  plan = filtered(overCalls.plan(plan, onGroups), qualify ? [onGroups(qualify, span)] : []);
  const bound = mapSelect({ plan, ...selected }, onGroups);
  return withColumns(context, select.distinct ? withoutRepeats(bound, names, early, span) : bound);
}

/** For the clauses that follow a UNION, or a query in brackets. */
export function selectFromRows(rows: Rows, late: LateClauses, context: PlanContext): BoundSelect {
  lateExpressionsOf(late).forEach(checkSize);
  const names = new Namespace(context, { columns: rows.outputs });
  return withColumns(context, {
    ...rows,
    ...bindLateClauses(late, rows.outputs, names, names.scope('this place')),
  });
}

export function distinctRows(rows: Rows, span: Span, { context, early }: QueryScope): Rows {
  return withoutRepeats(
    { ...rows, partitionBy: [], orderBy: [] },
    new Namespace(context),
    early,
    span,
  );
}

function lateExpressionsOf({ partitionBy, orderBy }: LateClauses): Expression[] {
  return [...partitionBy, ...orderBy.map((item) => item.expression)];
}

function expressionsOf(select: Select, late: LateClauses): Expression[] {
  return [
    ...select.items.map((item) => (item.kind === 'star' ? item.of : item.expression)),
    select.where,
    ...select.groupBy,
    select.having,
    ...select.windows.flatMap(({ window }) => expressionsOfWindow(window)),
    select.qualify,
    ...lateExpressionsOf(late),
  ].filter((expression) => expression !== undefined);
}

function expressionsInFrom({ from }: Select): Expression[] {
  if (!from) return [];
  const sources = [from.first, ...from.joins.map(({ source }) => source)];
  return [
    ...from.joins.map(({ on }) => on),
    ...sources.flatMap(({ body, asOf, match }) => [
      body.kind === 'unnest' ? body.of : undefined,
      asOf,
      ...(match
        ? [
            ...expressionsOfWindow(match),
            ...[...match.measures, ...match.definitions].map(({ expression }) => expression),
          ]
        : []),
    ]),
  ].filter((expression) => expression !== undefined);
}

function groupScope(scope: Scope, grouping: Grouping): Scope {
  return {
    ...scope,
    aggregate: (call) => grouping.aggregate(call),
    special: (call) =>
      call.name === 'GROUPING' ? grouping.groupingBits(call) : scope.special(call),
  };
}

function mapSelect(bound: BoundSelect, map: (expr: Expr, span: Span) => Expr): BoundSelect {
  const each = (list: readonly Output[]): Output[] =>
    list.map((output) => ({ ...output, expr: map(output.expr, output.span) }));
  return {
    plan: bound.plan,
    outputs: each(bound.outputs),
    partitionBy: each(bound.partitionBy),
    orderBy: each(bound.orderBy),
  };
}

function withoutRepeats(
  bound: BoundSelect,
  names: Namespace,
  early: boolean,
  span: Span,
): BoundSelect {
  const sets = [bound.outputs.map(({ expr }) => expr)];
  const grouping = new Grouping({ input: bound.plan, sets, names, early, span });
  return mapSelect({ ...bound, plan: grouping.plan() }, grouping.onGroups);
}

/** A late clause that repeats a selected expression means that column. */
function withColumns(
  context: PlanContext,
  { plan, outputs, partitionBy, orderBy }: BoundSelect,
): BoundSelect {
  const all = [...outputs];
  const placeOf = (output: Output): number => {
    const place = all.findIndex(({ expr }) => identityOf(expr) === identityOf(output.expr));
    return place < 0 ? all.push(output) - 1 : place;
  };
  const [partitionPlaces, orderPlaces] = [partitionBy, orderBy].map((list) => list.map(placeOf));
  const rows = asColumns(context, plan, all);
  return {
    plan: rows.plan,
    outputs: rows.outputs.slice(0, outputs.length),
    partitionBy: partitionPlaces.map((place, index) => ({
      ...rows.outputs[place],
      span: partitionBy[index].span,
    })),
    orderBy: orderPlaces.map((place) => rows.outputs[place]),
  };
}

/** A name is the source's column if the groups have that, and otherwise a selected column. */
function bindHaving(
  node: Expression,
  scope: Scope,
  grouping: Grouping,
  names: Namespace,
  outputs: readonly Output[],
): Expr {
  const bind = (takesSource: (column: Expr) => boolean): Expr => {
    const column = (name: Name): Expr => {
      const found = names.find(name);
      return found && takesSource(found)
        ? found
        : (outputNamed(name, outputs)?.expr ?? names.require(name));
    };
    return new Binder({ ...scope, column }).condition(node);
  };
  try {
    const condition = bind(() => true);
    grouping.onGroups(condition, node.span);
    return condition;
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return bind((column) => grouping.isKey(column));
  }
}

/** An entry may also be the position or the alias of a selected expression. */
function bindGroupBy(select: Select, names: Namespace): Expr[][] {
  const binder = new Binder(names.scope('GROUP BY'));
  const items = select.items.filter((item) => item.kind === 'expression');
  const bind = (node: Expression): Expr => {
    if (node.kind === 'column' && !names.find(node.name)) {
      const index = findName(
        node.name,
        items.map(({ alias }) => alias?.text ?? ''),
      );
      if (index !== undefined) return binder.bind(items[index].expression);
    }
    const position =
      items.length === select.items.length ? positionOf(node, items.length) : undefined;
    return binder.bind(position === undefined ? node : items[position].expression);
  };
  return groupingSetsOf(select.groupBy).map((set) => set.map(bind));
}

function positionOf(node: Expression, count: number): number | undefined {
  if (node.kind !== 'literal' || node.form !== 'number' || !/^\d+$/.test(node.text))
    return undefined;
  const position = Number(node.text);
  if (position >= 1 && position <= count) return position - 1;
  throw new SqlError(node.span, `there is no column ${position}; the query selects ${count}`);
}

function bindItems(items: readonly SelectItem[], names: Namespace, scope: Scope): Output[] {
  const binder = new Binder(scope);
  return items.flatMap((item): Output[] => {
    if (item.kind === 'star') return expandStar(item.of, item.span, names, binder);
    const { expression, alias } = item;
    const expr = binder.bind(expression);
    return [
      { name: alias?.text ?? defaultName(expr, names), expr, span: (alias ?? expression).span },
    ];
  });
}

function expandStar(
  of: Expression | undefined,
  span: Span,
  names: Namespace,
  binder: Binder,
): Output[] {
  const source = of ? of.kind === 'column' && names.source(of.name) : names;
  if (source) {
    if (source.columns.length === 0) throw new SqlError(span, '* needs a FROM');
    return source.columns.map((column) => ({ ...column, span }));
  }
  const struct = binder.bind(of as Expression);
  if (struct.type.kind !== 'STRUCT')
    throw new SqlError(span, `${formatExpr(struct)} has no fields`);
  return struct.type.fields.map(({ name, type }, index) => ({
    name,
    expr: fieldExpr(struct, index, type),
    span,
  }));
}

/** A column or field keeps the name that it was given. Anything else is named by its SQL. */
function defaultName(expr: Expr, names: Namespace): string {
  const struct = expr.kind === 'field' ? expr.args[0].type : undefined;
  const fieldName =
    expr.kind === 'field' && struct?.kind === 'STRUCT' ? struct.fields[expr.index].name : undefined;
  return names.references.get(expr)?.name ?? fieldName ?? formatExpr(expr);
}

function outputNamed(name: Name, outputs: readonly Output[]): Output | undefined {
  const unique = new Map(outputs.map((output) => [output.name + identityOf(output.expr), output]));
  const choices = [...unique.values()];
  const index = findName(
    name,
    choices.map((output) => output.name),
  );
  return index === undefined ? undefined : choices[index];
}

/** QUALIFY, PARTITION BY and ORDER BY see the selected columns, and behind them those of the source. */
function withOutputs(scope: Scope, outputs: readonly Output[]): Scope {
  return { ...scope, column: (name) => outputNamed(name, outputs)?.expr ?? scope.column(name) };
}

function bindLateClauses(
  { partitionBy, orderBy }: LateClauses,
  outputs: readonly Output[],
  names: Namespace,
  scope: Scope,
): Pick<BoundSelect, 'partitionBy' | 'orderBy'> {
  const binder = new Binder(withOutputs(scope, outputs));
  const bind = (node: Expression): Output => {
    const position = positionOf(node, outputs.length);
    if (position !== undefined) return outputs[position];
    const selected = node.kind === 'column' ? outputNamed(node.name, outputs) : undefined;
    if (selected) return selected;
    const expr = binder.bind(node);
    return { name: defaultName(expr, names), expr, span: node.span };
  };
  return {
    partitionBy: partitionBy.map(bind),
    orderBy: orderBy.map((item) => bind(item.expression)),
  };
}
