import type { Name, Query } from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';
import type { PlanContext } from '../context.js';
import { type ColumnExpr, distinctExprs, type Expr, identityOf } from '../expression.js';
import type { Definition, Plan } from '../logical.js';
import { traitColumns } from '../traits.js';

export interface Output {
  readonly name: string;
  readonly expr: Expr;
  readonly span: Span;
}

/** A query's result. Each output is a column of the plan. */
export interface Rows {
  readonly plan: Plan;
  readonly outputs: readonly Output[];
}

/** What the names in a FROM mean. */
export interface QueryScope {
  readonly context: PlanContext;
  /** Windows also give results before they close. */
  readonly early: boolean;
  /** Of common tables, and of an application's own relations. They hide other relations. */
  readonly tableNames: readonly string[];
  table(name: Name): Rows | undefined;
  subquery(query: Query): Rows;
  /** The scope for what needs final rows as its input. */
  withFinalRows(): QueryScope;
}

/** Makes a column of each expression that is not one. Equal expressions may still differ, as two calls of RAND do. */
export function asColumns(context: PlanContext, input: Plan, given: readonly Output[]): Rows {
  const definitions: Definition[] = [];
  const outputs = given.map((output) => {
    if (output.expr.kind === 'column') return output;
    const definition = context.define(output.expr, output.name);
    definitions.push(definition);
    return { ...output, expr: definition.column };
  });
  return { plan: definitions.length > 0 ? { kind: 'extend', input, definitions } : input, outputs };
}

/** The same rows under new numbers, so that they can be read twice in one query. */
export function renamed(context: PlanContext, { plan, outputs }: Rows): Rows {
  const values = distinctExprs([
    ...(outputs.map(({ expr }) => expr) as ColumnExpr[]),
    ...traitColumns(plan),
  ]);
  const columns = values.map((value) => {
    const name = outputs.find(
      ({ expr }) => expr.kind === 'column' && expr.index === value.index,
    )?.name;
    return context.column(name ?? value.name, value.type);
  });
  const columnOf = new Map(values.map((value, index) => [identityOf(value), columns[index]]));
  return {
    plan: { kind: 'union', inputs: [plan], columns, values: [values] },
    outputs: outputs.map((output) => ({
      ...output,
      expr: columnOf.get(identityOf(output.expr)) as Expr,
    })),
  };
}

/** For a list of names after an alias. */
export function withColumnNames(
  outputs: readonly Output[],
  names: readonly Name[] | undefined,
): readonly Output[] {
  if (!names) return outputs;
  if (names.length !== outputs.length) {
    throw new SqlError(
      names[0].span,
      `${names.length} names are given for ${outputs.length} columns`,
    );
  }
  return outputs.map(({ expr }, index) => ({
    name: names[index].text,
    expr,
    span: names[index].span,
  }));
}
