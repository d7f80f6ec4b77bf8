/** The ROWS or RANGE of an OVER. */
import type * as ast from '../../sql/ast.js';
import { SqlError } from '../../sql/diagnostics.js';
import { MILLIS_PER_DAY } from '../../values/calendar.js';
import { divideFloor, rescale } from '../../values/exact.js';
import { BIGINT, formatType, isInteger, isNumeric, isTimestamp } from '../../values/types.js';
import type { Exact } from '../../values/value.js';
import type { Binder } from '../binder.js';
import { coerce } from '../coercion.js';
import { literal, type LiteralExpr, literalValue } from '../expression.js';
import type { Frame, Ordering } from '../logical.js';
import { asTimeColumn } from '../time-columns.js';
import type { Traits } from '../trait-types.js';

export function bindFrame(
  given: ast.Frame | undefined,
  orderBy: readonly Ordering[],
  traits: Traits,
  binder: Binder,
): Frame {
  const frame = bindExtent(given, orderBy, traits, binder);
  return { ...frame, lifeMs: frame.unit === 'RANGE' ? frame.precedingMs : undefined };
}

function bindExtent(
  frame: ast.Frame | undefined,
  orderBy: readonly Ordering[],
  { times }: Traits,
  binder: Binder,
): Frame {
  if (!frame) return { unit: 'RANGE' };
  const { unit, start, end } = frame;
  const beyond = start.side === 'FOLLOWING' ? start : end?.side === 'CURRENT' ? undefined : end;
  if (beyond) {
    throw new SqlError(
      beyond.span,
      'a frame must end at the CURRENT ROW',
      'For rows that follow, use a window or MATCH_RECOGNIZE. To leave the current row out, subtract it, or use LAG.',
    );
  }
  if (start.side === 'CURRENT') return { unit, preceding: literal(0, BIGINT), precedingMs: 0 };
  if (!start.distance) return { unit };

  const { span } = start.distance;
  const distance = binder.bind(start.distance) as LiteralExpr;
  const amount = literalValue(distance) as Exact | null;
  if (amount === null || amount < 0)
    throw new SqlError(span, 'the length of a frame cannot be NULL or negative');
  if (unit === 'ROWS') {
    if (isInteger(distance.type)) return { unit, preceding: distance };
    throw new SqlError(span, 'ROWS takes a whole number', 'For a length of time, write RANGE.');
  }

  const first = orderBy.at(0);
  if (!first || first.order.descending)
    throw new SqlError(span, 'RANGE with a length needs an ascending ORDER BY');
  const { type } = first.expr;
  const precision = isTimestamp(type) ? type.precision : asTimeColumn(first.expr, times)?.precision;
  if (distance.type.kind === 'INTERVAL' && (precision !== undefined || type.kind === 'DATE')) {
    const units =
      precision === undefined
        ? divideFloor(amount, MILLIS_PER_DAY)
        : rescale(amount, 3, precision, divideFloor);
    return { unit, preceding: literal(units, BIGINT), precedingMs: Number(amount) };
  }
  const fits =
    isNumeric(type) &&
    isNumeric(distance.type) &&
    (isInteger(type) ? isInteger(distance.type) : true);
  if (!fits) {
    const hint = "Write INTERVAL '1' HOUR for a time, and a number for a number.";
    throw new SqlError(
      span,
      `RANGE cannot measure ${formatType(type)} in ${formatType(distance.type)}`,
      hint,
    );
  }
  const preceding = isInteger(type) ? distance : coerce(distance, type, span);
  return {
    unit,
    preceding,
    precedingMs:
      precision === undefined ? undefined : Math.ceil(Number(amount) * 10 ** (3 - precision)),
  };
}
