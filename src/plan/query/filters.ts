/** Filters, and what they tell the nodes below them. */
import { scaledToDouble } from '../../values/exact.js';
import type { Exact } from '../../values/value.js';
import {
  type ColumnExpr,
  columnsIn,
  conjunction,
  conjunctsOf,
  type Expr,
  literalValue,
  MIRRORED,
  partsOf,
} from '../expression.js';
import { inputsOf, isRowByRow, type Plan, withInput } from '../logical.js';

export function filtered(input: Plan, conditions: readonly Expr[]): Plan {
  const where = conjunction(conditions);
  if (!where) return input;
  // A row that is dropped here need not be repeated per window, and cannot be late.
  if (
    input.kind === 'windows' &&
    !columnsIn(where).some((index) =>
      [input.window.start.index, input.window.end.index].includes(index),
    )
  ) {
    return { ...input, input: filtered(input.input, conditions) };
  }
  const limited = conjunctsOf(where).reduce((plan, condition) => {
    const bound = upperBoundOf(condition);
    return (bound && withRankLimit(plan, bound.column, bound.highest)) ?? plan;
  }, input);
  return { kind: 'filter', input: limited, where };
}

const NEVER_FAIL = new Set([
  ...MIRRORED.keys(),
  'NOT',
  'IS NULL',
  'IS TRUE',
  'IS FALSE',
  'IS DISTINCT FROM',
]);

/** Such a condition may be evaluated early, on rows that would not have reached it. */
export function cannotFail(condition: Expr): boolean {
  return partsOf(condition).every((part) => {
    if (part.kind === 'call')
      return NEVER_FAIL.has(part.name) || (part.name === 'LIKE' && part.args.length === 2);
    return part.kind === 'cast' ? part.implicit : part.kind !== 'user';
  });
}

/** The highest whole number that the condition lets a column be. */
function upperBoundOf(condition: Expr): { column: ColumnExpr; highest: number } | undefined {
  if (condition.kind !== 'in' && condition.kind !== 'call') return undefined;
  const isSwapped = condition.kind === 'call' && condition.args[0]?.kind === 'literal';
  const name =
    condition.kind === 'in' ? '=' : isSwapped ? MIRRORED.get(condition.name) : condition.name;
  if (name !== '=' && name !== '<=' && name !== '<') return undefined;

  const [subject, ...others] = isSwapped ? condition.args.toReversed() : condition.args;
  const column = subject.kind === 'cast' && subject.implicit ? subject.args[0] : subject;
  const values = others.map((other) => {
    const scale = other.type.kind === 'DECIMAL' ? other.type.scale : 0;
    const value =
      other.kind === 'literal' && column.type.kind === 'BIGINT' ? literalValue(other) : null;
    return value === null ? NaN : scaledToDouble(value as Exact, scale);
  });
  const value = values.reduce((a, b) => Math.max(a, b));
  if (column.kind !== 'column' || Number.isNaN(value)) return undefined;
  return { column, highest: Math.max(1, name === '<' ? Math.ceil(value) - 1 : Math.floor(value)) };
}

/** Undefined if the column is not a rank. Nodes are copied, since others may read them without this filter. */
function withRankLimit(plan: Plan, column: Expr | undefined, highest: number): Plan | undefined {
  if (column?.kind !== 'column') return undefined;
  if (plan.kind === 'rank' && plan.column.index === column.index) {
    return { ...plan, limit: Math.min(highest, plan.limit ?? Infinity) };
  }
  if (!isRowByRow(plan)) return undefined;
  const below =
    plan.kind === 'union'
      ? plan.values[0][plan.columns.findIndex(({ index }) => index === column.index)]
      : column;
  const input = withRankLimit(inputsOf(plan)[0], below, highest);
  return input && withInput(plan, input);
}
