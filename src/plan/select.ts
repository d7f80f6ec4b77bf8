/** A SELECT becomes a logical plan. */
import type { Expression, Name, Select, SelectItem } from '../sql/ast.js';
import { type Span, SqlError } from '../sql/diagnostics.js';
import { Binder, checkSize, fieldExpr, hasAggregate, type Scope } from './binder.js';
import { columnExpr, type Expr, formatExpr, identityOf } from './expression.js';
import { FromClause } from './from.js';
import { Grouping } from './grouping.js';
import { type Plan, scanOf } from './logical.js';
import { findName } from './lookup.js';
import type { Relations } from './relation.js';

export interface Output {
  readonly name: string;
  readonly expr: Expr;
  readonly span: Span;
}

/** A query up to its last projection, which the caller makes, since it may add columns. */
export interface BoundSelect {
  readonly input: Plan;
  /** These and the expressions below are over the rows of `input`. */
  readonly outputs: readonly Output[];
  readonly changing: boolean;
  readonly grouped: boolean;
  /** What tells one row from another, if anything does. Any one of `windowBounds` belongs to it. */
  readonly key?: readonly Expr[];
  readonly windowBounds: readonly Expr[];
  /** The column that holds each row's event time. */
  readonly eventTime?: Expr;
  readonly partitionBy: readonly Output[];
  readonly orderBy: readonly Output[];
}

export function bindSelect(select: Select, relations: Relations): BoundSelect {
  const written = expressionsOf(select);
  written.forEach(checkSize);
  const from = new FromClause(select.from, relations);
  let input = from.plan;
  if (select.where) {
    const where = new Binder(from.scope('WHERE')).condition(select.where);
    input = { kind: 'filter', input, where };
  }

  const aggregates =
    select.groupBy.length > 0 || select.having !== undefined || written.some(hasAggregate);
  if (aggregates && select.distinct) {
    throw new SqlError(
      select.span,
      'SELECT DISTINCT together with aggregates is not supported yet',
    );
  }
  return aggregates || select.distinct
    ? bindGrouped(select, from, input)
    : bindPlain(select, from, input);
}

function expressionsOf(select: Select): Expression[] {
  return [
    ...select.items.map((item) => (item.kind === 'star' ? item.of : item.expression)),
    select.where,
    ...select.groupBy,
    select.having,
    ...select.partitionBy,
    ...select.orderBy.map((item) => item.expression),
  ].filter((expression) => expression !== undefined);
}

function bindPlain(select: Select, from: FromClause, input: Plan): BoundSelect {
  const scope = from.scope('this place');
  const outputs = bindItems(select.items, from, scope);
  const scan = scanOf(input);
  const column = (index: number): Expr =>
    columnExpr(index, from.columns[index].name, from.columns[index].type);
  const hasKey = scan !== undefined && scan.relation.kind !== 'stream' && !from.window;
  const timeColumn = scan?.timeColumn ?? scan?.relation.written?.eventTimeColumn;
  return {
    input,
    outputs,
    changing: scan?.relation.changing ?? false,
    grouped: false,
    key: hasKey ? scan.relation.key?.map(column) : undefined,
    windowBounds: [],
    eventTime: timeColumn === undefined ? undefined : column(timeColumn),
    ...bindLateClauses(select, outputs, scope),
  };
}

function bindGrouped(select: Select, from: FromClause, rows: Plan): BoundSelect {
  const grouping = new Grouping(from, bindGroupBy(select, from));
  const scope: Scope = {
    ...from.scope('this place'),
    aggregate: (call) => grouping.aggregate(call),
  };
  const outputs = bindItems(select.items, from, scope);
  const { partitionBy, orderBy } = bindLateClauses(select, outputs, scope);
  const having = select.having && bindHaving(select.having, scope, grouping, from, outputs);

  const onGroups = (output: Output): Output => ({
    ...output,
    expr: grouping.onGroups(output.expr, output.span),
  });
  const groups = grouping.plan(rows);
  return {
    input: having
      ? { kind: 'filter', input: groups, where: grouping.onGroups(having, select.span) }
      : groups,
    outputs: outputs.map(onGroups),
    changing: !grouping.windowed,
    grouped: true,
    key: grouping.keyColumns(),
    windowBounds: grouping.boundColumns(),
    partitionBy: partitionBy.map(onGroups),
    orderBy: orderBy.map(onGroups),
  };
}

/** A name is the source's column if the groups have that, and otherwise a selected column. */
function bindHaving(
  node: Expression,
  scope: Scope,
  grouping: Grouping,
  from: FromClause,
  outputs: readonly Output[],
): Expr {
  const bind = (takesSource: (column: Expr) => boolean): Expr => {
    const column = (name: Name): Expr => {
      const found = from.find(name);
      return found && takesSource(found)
        ? found
        : (outputNamed(name, outputs)?.expr ?? from.require(name));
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
function bindGroupBy(select: Select, from: FromClause): Expr[] {
  const scope = from.scope('GROUP BY');
  if (select.distinct) return bindItems(select.items, from, scope).map(({ expr }) => expr);
  const binder = new Binder(scope);
  const items = select.items.filter((item) => item.kind === 'expression');
  return select.groupBy.map((node) => {
    if (node.kind === 'column' && !from.find(node.name)) {
      const index = findName(
        node.name,
        items.map(({ alias }) => alias?.text ?? ''),
      );
      if (index !== undefined) return binder.bind(items[index].expression);
    }
    const position =
      items.length === select.items.length ? positionOf(node, items.length) : undefined;
    return binder.bind(position === undefined ? node : items[position].expression);
  });
}

function positionOf(node: Expression, count: number): number | undefined {
  if (node.kind !== 'literal' || node.form !== 'number' || !/^\d+$/.test(node.text))
    return undefined;
  const position = Number(node.text);
  if (position >= 1 && position <= count) return position - 1;
  throw new SqlError(node.span, `there is no column ${position}; the query selects ${count}`);
}

function bindItems(items: readonly SelectItem[], from: FromClause, scope: Scope): Output[] {
  const binder = new Binder(scope);
  return items.flatMap((item): Output[] => {
    if (item.kind === 'star') return expandStar(item.of, item.span, from, binder);
    const { expression, alias } = item;
    const expr = binder.bind(expression);
    return [
      {
        name: alias?.text ?? defaultName(expr),
        expr,
        span: (alias ?? expression).span,
      },
    ];
  });
}

function expandStar(
  of: Expression | undefined,
  span: Span,
  from: FromClause,
  binder: Binder,
): Output[] {
  if (!of || (of.kind === 'column' && from.isNamed(of.name))) {
    if (from.columns.length === 0) throw new SqlError(span, '* needs a FROM');
    return from.visible().map((expr) => ({ name: expr.name, expr, span }));
  }
  const struct = binder.bind(of);
  if (struct.type.kind !== 'STRUCT')
    throw new SqlError(span, `${formatExpr(struct)} has no fields`);
  return struct.type.fields.map(({ name, type }, index) => ({
    name,
    expr: fieldExpr(struct, index, type),
    span,
  }));
}

/** A column or field keeps the name that it was declared with. Anything else is named by its SQL. */
function defaultName(expr: Expr): string {
  if (expr.kind === 'field' && expr.args[0].type.kind === 'STRUCT') {
    return expr.args[0].type.fields[expr.index].name;
  }
  return formatExpr(expr);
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

/** PARTITION BY and ORDER BY see the selected columns, and behind them those of the source. */
function bindLateClauses(
  select: Select,
  outputs: readonly Output[],
  scope: Scope,
): Pick<BoundSelect, 'partitionBy' | 'orderBy'> {
  const binder = new Binder({
    ...scope,
    column: (name) => outputNamed(name, outputs)?.expr ?? scope.column(name),
  });
  const bind = (node: Expression): Output => {
    const position = positionOf(node, outputs.length);
    if (position !== undefined) return outputs[position];
    const selected = node.kind === 'column' ? outputNamed(node.name, outputs) : undefined;
    if (selected) return selected;
    const expr = binder.bind(node);
    return { name: defaultName(expr), expr, span: node.span };
  };
  return {
    partitionBy: select.partitionBy.map(bind),
    orderBy: select.orderBy.map((item) => bind(item.expression)),
  };
}
