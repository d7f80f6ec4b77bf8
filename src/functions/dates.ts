import { ValueError } from '../errors.js';
import { civilFromDays, daysFromCivil, isoWeekday, SECONDS_PER_DAY } from '../values/calendar.js';
import { divide, rescale } from '../values/exact.js';
import { type SplitTimestamp, splitTimestamp } from '../values/time.js';
import { BIGINT, type ClockType, type SqlType } from '../values/types.js';
import type { Exact } from '../values/value.js';
import {
  clock,
  type Parameter,
  rememberLast,
  type ScalarFunction,
  takes,
  text,
} from './definition.js';

function dayOfYear(days: number): number {
  return days - daysFromCivil(civilFromDays(days).year, 1, 1) + 1;
}

/** An ISO week belongs to the year of its Thursday. */
function thursdayOf(days: number): number {
  return days + 4 - isoWeekday(days);
}

type Part = (time: SplitTimestamp, precision: number) => Exact;

function fractionIn(digits: number): Part {
  return ({ fraction }, precision) => rescale(fraction, precision, digits, divide);
}

const PARTS = new Map<string, Part>([
  ['YEAR', ({ days }) => civilFromDays(days).year],
  ['ISOYEAR', ({ days }) => civilFromDays(thursdayOf(days)).year],
  ['QUARTER', ({ days }) => Math.ceil(civilFromDays(days).month / 3)],
  ['MONTH', ({ days }) => civilFromDays(days).month],
  ['WEEK', ({ days }) => Math.ceil(dayOfYear(thursdayOf(days)) / 7)],
  ['DAY', ({ days }) => civilFromDays(days).day],
  ['DOY', ({ days }) => dayOfYear(days)],
  ['DOW', ({ days }) => (isoWeekday(days) % 7) + 1],
  ['ISODOW', ({ days }) => isoWeekday(days)],
  ['HOUR', ({ secondOfDay }) => Math.floor(secondOfDay / 3600)],
  ['MINUTE', ({ secondOfDay }) => Math.floor(secondOfDay / 60) % 60],
  ['SECOND', ({ secondOfDay }) => secondOfDay % 60],
  ['MILLISECOND', fractionIn(3)],
  ['MICROSECOND', fractionIn(6)],
  ['NANOSECOND', fractionIn(9)],
  ['EPOCH', ({ days, secondOfDay }) => days * SECONDS_PER_DAY + secondOfDay],
]);

const PART_NAMES = [...PARTS.keys()].join(', ');

function partNamed(name: string): Part {
  const part = PARTS.get(name.toUpperCase());
  if (!part) throw new ValueError(`${name} is not one of ${PART_NAMES}`);
  return part;
}

const CLOCK_PARTS = /^(?:HOUR|MINUTE|\w*SECOND|EPOCH)$/i;

function resolvePart(name: string, time: SqlType): SqlType | undefined {
  partNamed(name);
  if (time.kind === 'TIME' && !CLOCK_PARTS.test(name))
    throw new ValueError(`a TIME has no ${name}`);
  return clock(time);
}

function shorthand(name: string, partName: string, result: number): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(time)`,
    summary: `Short for \`EXTRACT(${partName} FROM time)\`.`,
    example: [`${name}(TIMESTAMP '2025-03-09 08:05:30')`, String(result)],
    resolve: takes([(time) => resolvePart(partName, time)], BIGINT),
    implement({ params }) {
      const { precision } = params[0] as ClockType;
      const part = partNamed(partName);
      return (time: Exact) => part(splitTimestamp(time, precision), precision);
    },
  };
}

export const DATES: readonly ScalarFunction[] = [
  {
    names: ['EXTRACT'],
    usage: 'EXTRACT(part FROM time)',
    summary: `One of ${PART_NAMES}. Sunday is DOW 1 and ISODOW 7, and the parts below SECOND count from the last whole second.`,
    example: ["EXTRACT(DOY FROM DATE '2024-03-01')", '61'],
    resolve(args, constants) {
      const [name] = constants;
      const time: Parameter = typeof name === 'string' ? (type) => resolvePart(name, type) : clock;
      return takes([text, time], BIGINT)(args, constants);
    },
    implement({ params }) {
      const { precision } = params[1] as ClockType;
      const part = rememberLast(partNamed);
      return (name: string, time: Exact) => part(name)(splitTimestamp(time, precision), precision);
    },
  },
  shorthand('YEAR', 'YEAR', 2025),
  shorthand('QUARTER', 'QUARTER', 1),
  shorthand('MONTH', 'MONTH', 3),
  shorthand('WEEK', 'WEEK', 10),
  shorthand('DAYOFYEAR', 'DOY', 68),
  shorthand('DAYOFMONTH', 'DAY', 9),
  shorthand('DAYOFWEEK', 'DOW', 1),
  shorthand('HOUR', 'HOUR', 8),
  shorthand('MINUTE', 'MINUTE', 5),
  shorthand('SECOND', 'SECOND', 30),
];
