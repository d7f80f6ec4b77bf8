/** Counting in units of the calendar and the clock, on timestamps of any precision. */
import { quote, ValueError } from '../errors.js';
import { civilFromDays, dayInMonth, monthNumber, SECONDS_PER_DAY } from '../values/calendar.js';
import { add, divide, divideFloor, multiply, negate, rescale, subtract } from '../values/exact.js';
import { splitTimestamp } from '../values/time.js';
import type { Exact } from '../values/value.js';

export interface TimeUnit {
  /** The least precision that can count in this unit. No method takes a lower one. */
  readonly digits: number;
  readonly withinDay: boolean;
  /** The result may lie outside the years that a timestamp can have. */
  add(time: Exact, count: Exact, precision: number): Exact;
  /** Whole units only, so it rounds towards zero. */
  between(from: Exact, to: Exact, precision: number): Exact;
  floor(time: Exact, precision: number): Exact;
}

export function startOfDay(days: number, precision: number): Exact {
  return rescale(days * SECONDS_PER_DAY, 0, precision);
}

/** A unit of `size` times 10^-digits seconds, one of which starts on `firstDay`. */
function fixed(size: number, { digits = 0, firstDay = 0 } = {}): TimeUnit {
  const length = (precision: number): Exact => rescale(size, digits, precision);
  return {
    digits,
    withinDay: size < SECONDS_PER_DAY,
    add: (time, count, precision) => add(time, multiply(count, length(precision))),
    between: (from, to, precision) => divide(subtract(to, from), length(precision)),
    floor(time, precision) {
      const origin = startOfDay(firstDay, precision);
      const step = length(precision);
      return add(origin, multiply(divideFloor(subtract(time, origin), step), step));
    },
  };
}

/** Far enough to leave every valid year, and near enough for exact arithmetic. */
const MONTHS_MAX = 12 * 20_000;

function months(size: number): TimeUnit {
  const monthOf = (time: Exact, precision: number): number =>
    monthNumber(splitTimestamp(time, precision).days);
  const addMonths = (time: Exact, count: number, precision: number): Exact => {
    const { days } = splitTimestamp(time, precision);
    const month = monthNumber(days) + Math.max(-MONTHS_MAX, Math.min(count, MONTHS_MAX));
    return add(time, startOfDay(dayInMonth(month, civilFromDays(days).day) - days, precision));
  };
  const between = (from: Exact, to: Exact, precision: number): Exact => {
    if (to < from) return negate(between(to, from, precision));
    const begun = monthOf(to, precision) - monthOf(from, precision);
    return divide(addMonths(from, begun, precision) > to ? begun - 1 : begun, size);
  };
  return {
    digits: 0,
    withinDay: false,
    add: (time, count, precision) => addMonths(time, Number(count) * size, precision),
    between,
    floor(time, precision) {
      const month = Math.floor(monthOf(time, precision) / size) * size;
      return startOfDay(dayInMonth(month, 1), precision);
    },
  };
}

/** The first of each in 1970. */
const SUNDAY = 3;
const MONDAY = 4;

const UNITS = new Map<string, TimeUnit>([
  ['YEAR', months(12)],
  ['QUARTER', months(3)],
  ['MONTH', months(1)],
  ['WEEK', fixed(7 * SECONDS_PER_DAY, { firstDay: SUNDAY })],
  ['DAY', fixed(SECONDS_PER_DAY)],
  ['HOUR', fixed(3600)],
  ['MINUTE', fixed(60)],
  ['SECOND', fixed(1)],
  ['MILLISECOND', fixed(1, { digits: 3 })],
  ['MICROSECOND', fixed(1, { digits: 6 })],
  ['NANOSECOND', fixed(1, { digits: 9 })],
]);

const ISO_WEEK = fixed(7 * SECONDS_PER_DAY, { firstDay: MONDAY });

export const UNIT_NAMES = [...UNITS.keys()].join(', ');

/** Takes the plural too. Weeks start on Sunday. */
export function unitNamed(name: string): TimeUnit {
  const unit = UNITS.get(name.toUpperCase().replace(/S$/, ''));
  if (!unit) throw new ValueError(`${quote(name)} is not one of ${UNIT_NAMES}`);
  return unit;
}

/** As `unitNamed`, but weeks start on Monday. */
export function isoUnitNamed(name: string): TimeUnit {
  const unit = unitNamed(name);
  return unit === UNITS.get('WEEK') ? ISO_WEEK : unit;
}
