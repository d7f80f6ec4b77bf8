/** Values that keep in step with a row's event time. */
import { DURATION_UNITS } from '../values/duration.js';
import { INTERVAL, isTimestamp } from '../values/types.js';
import { withoutFreeCasts } from './coercion.js';
import { type Expr, literal, literalValue, sameExpr } from './expression.js';
import type { TimeColumn } from './logical.js';
import type { WindowTrait } from './trait-types.js';
import { isSession } from './window-spec.js';

/** It is the event time itself. */
export function isExact(time: TimeColumn): boolean {
  return time.lagMs === 0 && isInStep(time);
}

/** It is the event time plus a constant, and so gives the same order. */
export function isInStep({ lagMs, aheadMs, mayBeNull }: TimeColumn): boolean {
  return lagMs + aheadMs === 0 && !mayBeNull;
}

/** A closed window's row has its end less 1 ms. Local times keep no such step. */
export function boundTimes({ spec, start, end }: WindowTrait): TimeColumn[] {
  const ending = { expr: end, precision: 3, lagMs: -1, aheadMs: 1 };
  if (isSession(spec)) return [ending];
  if (spec.zone !== undefined) return [];
  const shortestMs = spec.cumulates ? spec.advanceMs : spec.sizeMs;
  return start
    ? [ending, { expr: start, precision: 3, lagMs: spec.sizeMs - 1, aheadMs: 1 - shortestMs }]
    : [ending];
}

/** `window_time`: the last millisecond of the window that ends here. */
export function windowTimeOf(end: Expr): Expr {
  return { kind: 'call', name: '-', args: [end, literal(1, INTERVAL)], type: end.type };
}

/** What `time` is once `base` has become the event time. */
export function relativeTo(time: TimeColumn, base: TimeColumn): TimeColumn {
  if (sameExpr(time.expr, base.expr)) return { ...time, lagMs: 0, aheadMs: 0 };
  return {
    ...time,
    lagMs: time.lagMs + Math.max(base.aheadMs, base.mayBeNull ? 0 : -Infinity),
    aheadMs: time.aheadMs + Math.max(base.lagMs, base.mayBeNull ? 0 : -Infinity),
  };
}

/** What `time` is once the event time has become up to `delayMs` later. */
export function laterBy(time: TimeColumn, delayMs: number, padded: boolean): TimeColumn {
  return { ...time, lagMs: time.lagMs + delayMs, mayBeNull: padded || time.mayBeNull };
}

export interface ShiftedTime {
  readonly time: TimeColumn;
  readonly shiftMs: number;
  /** The unit of the whole expression. */
  readonly precision: number;
}

/** Reads an expression as one of these times, converted or moved by a constant. */
export function asShiftedTime(expr: Expr, times: readonly TimeColumn[]): ShiftedTime | undefined {
  const time = times.find((each) => sameExpr(each.expr, expr));
  if (time) return { time, shiftMs: 0, precision: time.precision };
  if (expr.kind === 'time')
    return { time: { expr, precision: 3, lagMs: 0, aheadMs: 0 }, shiftMs: 0, precision: 3 };
  if (expr.kind !== 'cast' && expr.kind !== 'call') return undefined;

  const { args, type } = expr;
  const name = expr.kind === 'call' ? expr.name : 'CAST';
  const timeAt = name === 'TIMESTAMPADD' ? 2 : Number(name === '+' && args[0].kind === 'literal');
  const inner = args.at(timeAt) && asShiftedTime(args[timeAt], times);
  const shiftMs = inner && shiftOf(name, args, timeAt, inner.precision);
  if (!inner || shiftMs === undefined) return undefined;
  const precision = isTimestamp(type) ? type.precision : inner.precision;
  const keepsTime =
    (isTimestamp(type) || type.kind === 'BIGINT') && precision >= Math.min(3, inner.precision);
  return keepsTime ? { time: inner.time, shiftMs: inner.shiftMs + shiftMs, precision } : undefined;
}

function shiftOf(
  name: string,
  args: readonly Expr[],
  timeAt: number,
  precision: number,
): number | undefined {
  const constants = args
    .map(withoutFreeCasts)
    .map((arg) => (arg.kind === 'literal' ? literalValue(arg) : null));
  if (name === 'CAST') return 0;
  if (name === 'TO_TIMESTAMP_LTZ')
    return args[0].type.kind === 'BIGINT' && constants[1] === precision ? 0 : undefined;
  const amount = constants[name === 'TIMESTAMPADD' ? 1 : 1 - timeAt];
  if (typeof amount !== 'number') return undefined;
  if (name === 'TIMESTAMPADD') {
    const unit = DURATION_UNITS.find(([unitName]) => unitName === constants[0]);
    return unit && amount * unit[1];
  }
  if (name !== '+' && name !== '-') return undefined;
  const millis =
    args[1 - timeAt].type.kind === 'INTERVAL' ? amount : amount * 10 ** (3 - precision);
  return name === '+' ? millis : -millis;
}

export function asTimeColumn(expr: Expr, times: readonly TimeColumn[]): TimeColumn | undefined {
  const shifted = asShiftedTime(expr, times);
  if (!shifted) return undefined;
  const { time, shiftMs, precision } = shifted;
  return {
    ...time,
    expr,
    precision,
    lagMs: time.lagMs - Math.floor(shiftMs),
    aheadMs: time.aheadMs + Math.ceil(shiftMs),
  };
}
