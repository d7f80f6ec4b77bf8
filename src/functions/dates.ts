import { ValueError } from '../errors.js';
import { civilFromDays, daysFromCivil, isoWeekday, SECONDS_PER_DAY } from '../values/calendar.js';
import { type SplitTimestamp, splitTimestamp } from '../values/time.js';
import { TimePattern } from '../values/time-pattern.js';
import { BIGINT, type ClockType, VARCHAR } from '../values/types.js';
import type { Exact } from '../values/value.js';
import {
  type Parameter,
  rememberLast,
  type ScalarFunction,
  takes,
  text,
  timestamp,
} from './definition.js';

function dayOfYear(days: number): number {
  return days - daysFromCivil(civilFromDays(days).year, 1, 1) + 1;
}

const PARTS = new Map<string, (time: SplitTimestamp) => number>([
  ['YEAR', ({ days }) => civilFromDays(days).year],
  ['QUARTER', ({ days }) => Math.ceil(civilFromDays(days).month / 3)],
  ['MONTH', ({ days }) => civilFromDays(days).month],
  // An ISO week belongs to the year of its Thursday.
  ['WEEK', ({ days }) => Math.ceil(dayOfYear(days + 4 - isoWeekday(days)) / 7)],
  ['DAY', ({ days }) => civilFromDays(days).day],
  ['DOY', ({ days }) => dayOfYear(days)],
  ['DOW', ({ days }) => (isoWeekday(days) % 7) + 1],
  ['ISODOW', ({ days }) => isoWeekday(days)],
  ['HOUR', ({ secondOfDay }) => Math.floor(secondOfDay / 3600)],
  ['MINUTE', ({ secondOfDay }) => Math.floor(secondOfDay / 60) % 60],
  ['SECOND', ({ secondOfDay }) => secondOfDay % 60],
  ['EPOCH', ({ days, secondOfDay }) => days * SECONDS_PER_DAY + secondOfDay],
]);

const PART_NAMES = [...PARTS.keys()].join(', ');

function partNamed(name: string): (time: SplitTimestamp) => number {
  const part = PARTS.get(name.toUpperCase());
  if (!part) throw new ValueError(`${name} is not one of ${PART_NAMES}`);
  return part;
}

const clock: Parameter = (type) => (type.kind === 'TIME' ? type : timestamp(type));

export const DATES: readonly ScalarFunction[] = [
  {
    names: ['EXTRACT'],
    usage: 'EXTRACT(part FROM time)',
    summary: `One of ${PART_NAMES}. Sunday is DOW 1 and ISODOW 7.`,
    example: ["EXTRACT(DOY FROM DATE '2024-03-01')", '61'],
    resolve(args, constants) {
      if (typeof constants[0] === 'string') partNamed(constants[0]);
      return takes([text, clock], BIGINT)(args, constants);
    },
    implement({ params }) {
      const { precision } = params[1] as ClockType;
      const part = rememberLast(partNamed);
      return (name: string, time: Exact) => part(name)(splitTimestamp(time, precision));
    },
  },
  {
    names: ['DATE_FORMAT'],
    usage: 'DATE_FORMAT(time, pattern)',
    summary: 'The time as text, in a pattern like that of `timestamp.format`.',
    example: ["DATE_FORMAT(DATE '2025-03-09', 'EEE d MMM yyyy')", '"Sun 9 Mar 2025"'],
    resolve(args, constants) {
      if (typeof constants[1] === 'string') new TimePattern(constants[1]);
      return takes([timestamp, text], VARCHAR)(args, constants);
    },
    implement({ params }) {
      const { precision } = params[0] as ClockType;
      const compiled = rememberLast((pattern) => new TimePattern(pattern));
      return (time: Exact, pattern: string) => compiled(pattern).format(time, precision);
    },
  },
];
