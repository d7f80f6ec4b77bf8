/** Chooses how two inputs are joined, from what they are and what the conditions say. */
import type * as ast from '../../sql/ast.js';
import { SqlError } from '../../sql/diagnostics.js';
import type { PlanContext } from '../context.js';
import { columnsIn, conjunction, type Expr, literal, MIRRORED, sameExpr } from '../expression.js';
import {
  inputsOf,
  isRowByRow,
  type Join,
  type JoinKey,
  keepsUnmatched,
  type Plan,
  type TableRole,
  type TimeColumn,
  withInput,
} from '../logical.js';
import { asShiftedTime, asTimeColumn } from '../time-columns.js';
import { windowFixedBy } from '../trait-types.js';
import { traitsOf } from '../traits.js';
import { resolveDuration } from '../type-names.js';
import {
  atWindowClose,
  orderedByTime,
  punctual,
  requireTimed,
  retimed,
  timeAdvice,
} from './event-time.js';

export interface JoinRequest {
  readonly written: ast.Join;
  readonly inputs: readonly [Plan, Plan];
  readonly conditions: readonly Expr[];
  readonly asOf?: Expr;
  sideOf(expr: Expr): 'left' | 'right' | 'both';
}

/** A comparison, turned so that its left side is over the left input. */
interface Comparison {
  readonly operator: string;
  readonly left: Expr;
  readonly right: Expr;
}

export function planJoin(context: PlanContext, request: JoinRequest): Join {
  const { written, inputs, conditions } = request;
  const { type, span } = written;
  const comparisons = conditions.map((condition) => comparisonOf(condition, request));
  const isKey = (each: Comparison | undefined): boolean =>
    each?.operator === '=' || each?.operator === 'IS';
  const keys = comparisons.filter(isKey).map((each): JoinKey => {
    const { operator, left, right } = each as Comparison;
    return { left, right, nullsMatch: operator === 'IS' };
  });
  const where = conjunction(conditions.filter((_, index) => !isKey(comparisons[index])));
  const regular: Join = {
    kind: 'join',
    type,
    method: { kind: 'regular' },
    inputs,
    keys,
    where,
    span,
  };

  if (request.asOf) return asOfJoin(regular, request.asOf, written);
  if (written.within) return withinJoin(regular, written.within);
  const join =
    windowJoin(regular) ??
    lookupJoin(regular) ??
    intervalJoin(
      regular,
      comparisons.filter((each) => each !== undefined),
    );
  if (join) return join;
  const hasOneRow = (input: Plan): boolean =>
    traitsOf(input).keys.some(({ columns, implied = [] }) => columns.length + implied.length === 0);
  if (keys.length > 0 || context.snapshot || inputs.some(hasOneRow)) return regular;
  throw new SqlError(
    span,
    'this join has no equality between its sides, so every row would have to meet every other, for ever',
    'Add one, as in ON a.id = b.id, or bound two streams with WITHIN.',
  );
}

function comparisonOf(condition: Expr, request: JoinRequest): Comparison | undefined {
  if (condition.kind !== 'call') return undefined;
  const [inner] = condition.args;
  const matchesNulls =
    condition.name === 'NOT' && inner.kind === 'call' && inner.name === 'IS DISTINCT FROM';
  if (!matchesNulls && !MIRRORED.has(condition.name)) return undefined;
  const [a, b] = matchesNulls ? inner.args : condition.args;
  if (columnsIn(a).length === 0 || columnsIn(b).length === 0) return undefined;
  const sides = `${request.sideOf(a)} ${request.sideOf(b)}`;
  const operator = matchesNulls ? 'IS' : condition.name;
  if (sides === 'left right') return { operator, left: a, right: b };
  return sides === 'right left'
    ? { operator: MIRRORED.get(operator) ?? operator, left: b, right: a }
    : undefined;
}

function withinJoin(join: Join, { before, after, span }: NonNullable<ast.Join['within']>): Join {
  for (const input of join.inputs) {
    if (traitsOf(input).table?.relation.changing) {
      const hint =
        "Leave it out. A table with a 'timestamp' column is joined as of each row's time.";
      throw new SqlError(span, 'WITHIN joins two streams, and one side is a table', hint);
    }
    requireTimed(input, 'WITHIN', span);
  }
  const [beforeMs, afterMs] = [before, after].map((duration) => {
    const millis = resolveDuration(duration);
    if (millis < 0) throw new SqlError(duration.span, 'WITHIN takes a length that is not negative');
    return millis;
  });
  const [left, right] = join.inputs.map(punctual);
  return {
    ...join,
    inputs: [left, right],
    method: { kind: 'interval', lowerMs: 0 - beforeMs, upperMs: afterMs },
  };
}

/** All rows of a closed window have one time, so this is an interval join of no length. */
function windowJoin(join: Join): Join | undefined {
  const [left, right] = join.inputs.map(traitsOf);
  if (!left.timed || !right.timed) return undefined;
  for (const key of join.keys) {
    const [a, b] = [windowFixedBy(left, [key.left]), windowFixedBy(right, [key.right])];
    if (!a || !b || JSON.stringify(a.spec) !== JSON.stringify(b.spec)) continue;
    if (sameExpr(a.end, key.left) !== sameExpr(b.end, key.right)) continue;
    return {
      ...join,
      inputs: [
        atWindowClose(join.inputs[0], a, join.span),
        atWindowClose(join.inputs[1], b, join.span),
      ],
      method: { kind: 'interval', lowerMs: 0, upperMs: 0, byWindow: true },
    };
  }
  return undefined;
}

/** A table's rows that have no match can be known only by keeping the stream's, which is a regular join. */
function lookupJoin(join: Join): Join | undefined {
  const sides = join.inputs.map(traitsOf);
  const side = sides.findIndex(
    ({ table }, index) => table && !sides[1 - index].table && !sides[1 - index].changing,
  );
  const table = side < 0 ? undefined : sides[side].table;
  if (!table || keepsUnmatched(join.type, side)) return undefined;

  const role =
    table.timeColumn !== undefined && table.relation.kind === 'table' ? 'versions' : 'reference';
  let stream = join.inputs[1 - side];
  if (role === 'versions') {
    requireTimed(stream, `a join to the versions of ${table.relation.name}`, join.span);
    stream = punctual(stream);
  }
  return {
    ...join,
    type: join.type === 'inner' ? 'inner' : 'left',
    inputs: [stream, withRole(join.inputs[side], role)],
    keys:
      side === 1
        ? join.keys
        : join.keys.map((key) => ({ ...key, left: key.right, right: key.left })),
    method: { kind: 'lookup', role },
  };
}

function withRole(plan: Plan, role: TableRole): Plan {
  return plan.kind === 'scan'
    ? { ...plan, role }
    : withInput(plan, withRole(inputsOf(plan)[0], role));
}

function asOfJoin(join: Join, asOf: Expr, { source, within }: ast.Join): Join {
  const { span } = source.asOf as ast.Expression;
  const [left, right] = join.inputs;
  const time = asTimeColumn(asOf, traitsOf(left).times);
  if (!time)
    throw new SqlError(
      span,
      "FOR SYSTEM_TIME AS OF takes the stream's event time",
      timeAdvice(left),
    );
  const stream = retimed(left, time);
  const versions =
    within || keepsUnmatched(join.type, 1) || !traitsOf(left).timed ? undefined : asVersions(right);
  if (versions)
    return {
      ...join,
      inputs: [punctual(stream), versions],
      method: { kind: 'lookup', role: 'versions' },
    };
  const lookup = within ? undefined : lookupJoin({ ...join, inputs: [stream, right] });
  if (
    lookup?.method.kind === 'lookup' &&
    lookup.method.role === 'versions' &&
    traitsOf(right).table
  )
    return lookup;
  throw new SqlError(
    span,
    "FOR SYSTEM_TIME AS OF needs a stream, joined with JOIN or LEFT JOIN to a TABLE that has a 'timestamp' column, or to the last row per key of a stream",
    "Declare the table WITH ('timestamp' = 'column'), or leave the clause out to join the current rows.",
  );
}

/** The last row per key of a stream is a table with versions too. Undefined for any other rows. */
function asVersions(plan: Plan): Plan | undefined {
  if (isRowByRow(plan)) {
    const input = asVersions(inputsOf(plan)[0]);
    return input && withInput(plan, input);
  }
  if (plan.kind !== 'rank' || plan.function !== 'ROW_NUMBER' || plan.limit !== 1) return undefined;
  const { input, orderBy, partitionBy: key, column, latestFirst } = plan;
  const ordered =
    latestFirst && orderBy.length === 1 && traitsOf(input).timed
      ? orderedByTime(input, orderBy[0].expr)
      : undefined;
  return (
    ordered && {
      kind: 'extend',
      input: { kind: 'versions', input: ordered, key },
      definitions: [{ column, expr: literal(1, column.type) }],
    }
  );
}

interface Bounds {
  readonly times: readonly [TimeColumn, TimeColumn];
  lowerMs: number;
  upperMs: number;
}

/** The bounds say only how long to keep rows. The conditions stay, and settle the last fraction of a millisecond. */
function intervalJoin(join: Join, comparisons: readonly Comparison[]): Join | undefined {
  const sides = join.inputs.map(traitsOf);
  if (!sides.every(({ timed }) => timed)) return undefined;
  const found: Bounds[] = [];
  for (const { operator, left, right } of comparisons) {
    const [a, b] = [asShiftedTime(left, sides[0].times), asShiftedTime(right, sides[1].times)];
    if (!a || !b || (left.type.kind === 'BIGINT' && a.precision !== b.precision)) continue;
    let bounds = found.find(({ times }) => times[0] === a.time && times[1] === b.time);
    if (!bounds)
      found.push((bounds = { times: [a.time, b.time], lowerMs: -Infinity, upperMs: Infinity }));
    const differenceMs = a.shiftMs - b.shiftMs;
    if (['<', '<=', '='].includes(operator))
      bounds.lowerMs = Math.max(bounds.lowerMs, Math.floor(differenceMs));
    if (['>', '>=', '='].includes(operator))
      bounds.upperMs = Math.min(bounds.upperMs, Math.ceil(differenceMs));
  }
  const bounds = found.find(({ lowerMs, upperMs }) => Number.isFinite(upperMs - lowerMs));
  if (!bounds) return undefined;
  const [left, right] = join.inputs.map((input, side) =>
    punctual(retimed(input, bounds.times[side])),
  );
  return {
    ...join,
    inputs: [left, right],
    method: { kind: 'interval', lowerMs: bounds.lowerMs + 0, upperMs: bounds.upperMs + 0 },
  };
}
