import { ValueError } from '../errors.js';
import { add, rangeCheck, remainder } from '../values/exact.js';
import { checkTimestamp, splitTimestamp } from '../values/time.js';
import {
  BIGINT,
  type ClockType,
  commonType,
  type SqlType,
  TIMESTAMP_MILLIS,
  VARCHAR,
} from '../values/types.js';
import type { Exact, Value } from '../values/value.js';
import { clock, rememberLast, type ScalarFunction, timestampOrText, whole } from './definition.js';
import { isoUnitNamed, startOfDay, type TimeUnit, UNIT_NAMES, unitNamed } from './time-units.js';

/** The type that can hold a time of this type, moved by the unit. The unit must be a literal. */
function typeFor(type: SqlType, unitName: Value | undefined): SqlType | undefined {
  if (typeof unitName !== 'string') throw new ValueError(`the unit must be one of ${UNIT_NAMES}`);
  const unit = unitNamed(unitName);
  if (type.kind === 'DATE' && !unit.withinDay) return type;
  if (type.kind === 'TIME' && !unit.withinDay) throw new ValueError(`a TIME has no ${unitName}`);
  const passed = (clock(type) ?? timestampOrText(type)) as ClockType | undefined;
  return passed && { ...passed, precision: Math.max(passed.precision, unit.digits) };
}

type Move = (time: Exact, precision: number) => Exact;

/** Applies what is written for timestamps to any of the types of `typeFor`. */
function moverFor(type: SqlType): (time: Exact, move: Move) => Exact {
  if (type.kind === 'DATE') {
    return (days, move) =>
      splitTimestamp(checkTimestamp(move(startOfDay(Number(days), 0), 0), 0), 0).days;
  }
  const { kind, precision } = type as ClockType;
  if (kind !== 'TIME') return (time, move) => checkTimestamp(move(time, precision), precision);
  const day = startOfDay(1, precision);
  return (time, move) => remainder(add(remainder(move(time, precision), day), day), day);
}

function ceiling(unit: TimeUnit, time: Exact, precision: number): Exact {
  const floor = unit.floor(time, precision);
  return floor === time ? time : unit.add(floor, 1, precision);
}

function rounding(
  name: string,
  summary: string,
  result: string,
  round: typeof ceiling,
): ScalarFunction {
  return {
    names: [`${name} TO`],
    usage: `${name}(time TO unit)`,
    summary,
    example: [`${name}(TIMESTAMP '2025-03-09 08:05:30' TO HOUR)`, result],
    resolve([time], [, unit]) {
      const type = typeFor(time, unit);
      return type && { params: [type, VARCHAR], returns: type };
    },
    implement({ returns }) {
      const move = moverFor(returns);
      const unit = rememberLast(unitNamed);
      return (time: Exact, unitName: string) =>
        move(time, (at, precision) => round(unit(unitName), at, precision));
    },
  };
}

export const TIME_ARITHMETIC: readonly ScalarFunction[] = [
  {
    names: ['TIMESTAMPADD'],
    usage: 'TIMESTAMPADD(unit, count, time)',
    summary: `Adds a count of one of ${UNIT_NAMES}. A day that the month lacks becomes its last.`,
    example: ["TIMESTAMPADD(MONTH, 1, DATE '2024-01-31')", '"2024-02-29"'],
    resolve(args, [unit]) {
      const type = args.length === 3 && whole(args[1]) ? typeFor(args[2], unit) : undefined;
      return type && { params: [VARCHAR, BIGINT, type], returns: type };
    },
    implement({ returns }) {
      const move = moverFor(returns);
      const unit = rememberLast(unitNamed);
      return (unitName: string, count: Exact, time: Exact) =>
        move(time, (at, precision) => unit(unitName).add(at, count, precision));
    },
  },
  {
    names: ['TIMESTAMPDIFF'],
    usage: 'TIMESTAMPDIFF(unit, from, to)',
    summary: 'The count of whole units from one time to the other, as a BIGINT.',
    example: ["TIMESTAMPDIFF(DAY, DATE '2024-02-01', DATE '2024-03-01')", '29'],
    resolve(args, [unit]) {
      if (args.length !== 3) return undefined;
      const [from, to] = args.slice(1).map((type) => typeFor(type, unit));
      const common = from && to && commonType([from, to]);
      const type = common?.kind === 'DATE' ? TIMESTAMP_MILLIS : common;
      return type && { params: [VARCHAR, type, type], returns: BIGINT };
    },
    implement({ params }) {
      const { precision } = params[1] as ClockType;
      const unit = rememberLast(unitNamed);
      const check = rangeCheck(BIGINT);
      return (unitName: string, from: Exact, to: Exact) =>
        check(unit(unitName).between(from, to, precision));
    },
  },
  rounding(
    'FLOOR',
    'The start of the unit that the time lies in. Weeks start on Sunday.',
    '"2025-03-09 08:00:00"',
    (unit, time, precision) => unit.floor(time, precision),
  ),
  rounding(
    'CEIL',
    'The first start of a unit at or after the time.',
    '"2025-03-09 09:00:00"',
    ceiling,
  ),
  {
    names: ['DATE_TRUNC'],
    usage: "DATE_TRUNC('unit', time)",
    summary: 'Like `FLOOR(time TO unit)`, but weeks start on Monday.',
    example: ["DATE_TRUNC('week', DATE '2025-03-09')", '"2025-03-03"'],
    resolve(args, [unit]) {
      const type = args.length === 2 ? typeFor(args[1], unit) : undefined;
      return type && { params: [VARCHAR, type], returns: type };
    },
    implement({ returns }) {
      const move = moverFor(returns);
      const unit = rememberLast(isoUnitNamed);
      return (unitName: string, time: Exact) =>
        move(time, (at, precision) => unit(unitName).floor(at, precision));
    },
  },
];
