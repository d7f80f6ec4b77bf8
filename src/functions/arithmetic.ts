import { ValueError } from '../errors.js';
import { MILLIS_PER_DAY } from '../values/calendar.js';
import * as exact from '../values/exact.js';
import { toFloat } from '../values/numbers.js';
import { checkTimestamp } from '../values/time.js';
import {
  asDecimal,
  commonType,
  type DecimalType,
  fitDecimal,
  INTEGER,
  INTERVAL,
  isFloating,
  isInteger,
  isNumeric,
  isTimestamp,
  type SqlType,
  TIMESTAMP_MILLIS,
} from '../values/types.js';
import type { Exact, Value } from '../values/value.js';
import {
  type Implementation,
  type ScalarFunction,
  type Signature,
  timestamp,
} from './definition.js';

interface Arithmetic {
  decimalType(left: DecimalType, right: DecimalType): DecimalType;
  onDoubles(left: number, right: number): number;
  /** Given the scales of both sides and of the result. */
  onExact(
    left: number,
    right: number,
    result: number,
    whole: boolean,
  ): (a: Exact, b: Exact) => Exact;
}

const wholeDigits = (type: DecimalType): number => type.precision - type.scale;

/** For operations that need both sides at one scale. */
function aligned(operate: (a: Exact, b: Exact) => Exact): Arithmetic['onExact'] {
  return (left, right, result) => {
    if (left === result && right === result) return operate;
    const scale = Math.max(left, right);
    return (a, b) => {
      const value = operate(exact.rescale(a, left, scale), exact.rescale(b, right, scale));
      return exact.rescale(value, scale, result);
    };
  };
}

function sumType(left: DecimalType, right: DecimalType): DecimalType {
  const scale = Math.max(left.scale, right.scale);
  return fitDecimal(Math.max(wholeDigits(left), wholeDigits(right)) + scale + 1, scale);
}

function nonZero(divisor: number): number {
  if (divisor === 0) throw new ValueError('division by zero');
  return divisor;
}

const PLUS: Arithmetic = {
  decimalType: sumType,
  onDoubles: (a, b) => a + b,
  onExact: aligned(exact.add),
};

const MINUS: Arithmetic = {
  decimalType: sumType,
  onDoubles: (a, b) => a - b,
  onExact: aligned(exact.subtract),
};

const TIMES: Arithmetic = {
  decimalType: (a, b) => fitDecimal(a.precision + b.precision + 1, a.scale + b.scale),
  onDoubles: (a, b) => a * b,
  onExact: (left, right, result) => (a, b) =>
    exact.rescale(exact.multiply(a, b), left + right, result),
};

const DIVIDE: Arithmetic = {
  decimalType(a, b) {
    const scale = Math.max(6, a.scale + b.precision + 1);
    return fitDecimal(wholeDigits(a) + b.scale + scale, scale);
  },
  onDoubles: (a, b) => a / nonZero(b),
  onExact(left, right, result, whole) {
    if (whole) return exact.divide;
    return (a, b) =>
      exact.divideRounded(exact.rescale(a, 0, right + result), exact.rescale(b, 0, left));
  },
};

const REMAINDER: Arithmetic = {
  decimalType(a, b) {
    const scale = Math.max(a.scale, b.scale);
    return fitDecimal(Math.min(wholeDigits(a), wholeDigits(b)) + scale, scale);
  },
  onDoubles: (a, b) => a % nonZero(b),
  onExact: aligned(exact.remainder),
};

/** The one numeric type of these arguments, taking bare NULLs as INTEGER. */
export function numericType(args: readonly SqlType[]): SqlType | undefined {
  const common = commonType(args);
  if (common?.kind === 'NULL') return INTEGER;
  return common && isNumeric(common) ? common : undefined;
}

function resolveNumbers(operation: Arithmetic, args: readonly SqlType[]): Signature | undefined {
  const common = numericType(args);
  if (!common || args.length !== 2) return undefined;
  if (common.kind !== 'DECIMAL') return { params: [common, common], returns: common };
  const [left, right] = args.map((type) => (type.kind === 'NULL' ? common : asDecimal(type)));
  return { params: [left, right], returns: operation.decimalType(left, right) };
}

function implementNumbers(operation: Arithmetic, { params, returns }: Signature): Implementation {
  if (returns.kind === 'FLOAT') return (a: number, b: number) => toFloat(operation.onDoubles(a, b));
  if (isFloating(returns)) return (a: number, b: number) => operation.onDoubles(a, b);
  const [left, right, result] = [...params, returns].map((type) => asDecimal(type).scale);
  const operate = operation.onExact(left, right, result, isInteger(returns));
  const check = exact.rangeCheck(returns);
  return (a: Exact, b: Exact) => check(operate(a, b));
}

/** A DATE stays one if it is moved by whole days. */
function resolveShift(
  time: SqlType,
  span: SqlType,
  millis: Value | undefined,
): SqlType | undefined {
  const type = span.kind === 'INTERVAL' ? timestamp(time) : undefined;
  if (!type || !isTimestamp(type)) return undefined;
  const byDays =
    time.kind === 'DATE' && typeof millis === 'number' && millis % MILLIS_PER_DAY === 0;
  return byDays ? time : { ...type, precision: Math.max(type.precision, 3) };
}

function shift(type: SqlType, time: Exact, millis: Exact): Exact {
  if (!isTimestamp(type)) {
    return Number(shift(TIMESTAMP_MILLIS, Number(time) * MILLIS_PER_DAY, millis)) / MILLIS_PER_DAY;
  }
  return checkTimestamp(exact.add(time, exact.rescale(millis, 3, type.precision)), type.precision);
}

function resolveSign(args: readonly SqlType[]): Signature | undefined {
  const type = args[0].kind === 'INTERVAL' ? INTERVAL : numericType(args);
  return type && { params: [type], returns: type };
}

function onNumbers(operation: Arithmetic): Pick<ScalarFunction, 'resolve' | 'implement'> {
  return {
    resolve: (args) => resolveNumbers(operation, args),
    implement: (signature) => implementNumbers(operation, signature),
  };
}

export const ARITHMETIC: readonly ScalarFunction[] = [
  {
    names: ['+'],
    usage: 'number + number, timestamp + interval',
    summary: 'Adds.',
    example: ["TIMESTAMP '2025-03-09 23:30:00' + INTERVAL '1' HOUR", '"2025-03-10 00:30:00"'],
    resolve(args, constants) {
      if (args.length === 1) return resolveSign(args);
      const time =
        resolveShift(args[0], args[1], constants[1]) ??
        resolveShift(args[1], args[0], constants[0]);
      if (!time) return resolveNumbers(PLUS, args);
      return {
        params: args.map((type) => (type.kind === 'INTERVAL' ? type : time)),
        returns: time,
      };
    },
    implement(signature) {
      const { params, returns } = signature;
      if (params.length === 1) return (value: Exact) => value;
      if (isNumeric(returns)) return implementNumbers(PLUS, signature);
      if (params[0].kind === 'INTERVAL')
        return (span: Exact, at: Exact) => shift(returns, at, span);
      return (at: Exact, span: Exact) => shift(returns, at, span);
    },
  },
  {
    names: ['-'],
    usage: 'number - number, -number, timestamp - interval',
    summary: 'Subtracts or negates.',
    example: ['0.30 - 0.1', '0.20'],
    resolve(args, constants) {
      if (args.length === 1) return resolveSign(args);
      const time = resolveShift(args[0], args[1], constants[1]);
      return time ? { params: [time, INTERVAL], returns: time } : resolveNumbers(MINUS, args);
    },
    implement(signature) {
      const { params, returns } = signature;
      if (params.at(1)?.kind === 'INTERVAL')
        return (at: Exact, by: Exact) => shift(returns, at, exact.negate(by));
      if (params.length === 2) return implementNumbers(MINUS, signature);
      if (!isInteger(returns)) return exact.negate;
      const check = exact.rangeCheck(returns);
      return (value: Exact) => check(exact.negate(value));
    },
  },
  {
    names: ['*'],
    usage: 'number * number',
    summary: 'Multiplies.',
    example: ['1.10 * 3', '3.30'],
    ...onNumbers(TIMES),
  },
  {
    names: ['/'],
    usage: 'number / number',
    summary: 'Divides. Between integers the fraction is dropped.',
    example: ['-7 / 2', '-3'],
    ...onNumbers(DIVIDE),
  },
  {
    names: ['%', 'MOD'],
    usage: 'number % number, MOD(number, number)',
    summary: 'The remainder, with the sign of the left side.',
    example: ['-7 % 2', '-1'],
    ...onNumbers(REMAINDER),
  },
];
