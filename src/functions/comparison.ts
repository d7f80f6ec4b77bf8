import {
  asDecimal,
  BOOLEAN,
  commonType,
  isFloating,
  isPrimitive,
  type SqlType,
} from '../values/types.js';
import { compareValues, type Value } from '../values/value.js';
import { anything, type ScalarFunction, takes, truth } from './definition.js';

/** The type in which values are compared. Unlike `commonType`, it never rounds a DECIMAL. */
export function comparisonType(args: readonly SqlType[]): SqlType | undefined {
  const common = commonType(args);
  if (common?.kind !== 'DECIMAL') return common;
  const decimals = args.filter((type) => type.kind !== 'NULL').map(asDecimal);
  const scale = Math.max(...decimals.map((type) => type.scale));
  const digits = Math.max(...decimals.map((type) => type.precision - type.scale));
  return { kind: 'DECIMAL', precision: digits + scale, scale };
}

const resolveComparison: ScalarFunction['resolve'] = (args) => {
  const type = comparisonType(args);
  return type && { params: [type, type], returns: BOOLEAN };
};

function comparison(
  name: string,
  summary: string,
  operator: string,
  test: (order: number) => boolean,
): ScalarFunction {
  const isEquality = operator.length === 3;
  return {
    names: [name],
    usage: `value ${name} value`,
    summary,
    example: [`1 ${name} 1.5`, String(test(-1))],
    compares: true,
    resolve: resolveComparison,
    implement: () => (left: Value, right: Value) => test(compareValues(left, right)),
    inline([left, right], { params: [type] }) {
      // JavaScript differs on NaN, which here equals itself, and on the order of text.
      const agrees =
        isPrimitive(type) && !isFloating(type) && (isEquality || type.kind !== 'VARCHAR');
      return agrees ? `${left} ${operator} ${right}` : undefined;
    },
  };
}

function valueTest(what: 'NULL' | 'TRUE' | 'FALSE', wanted: Value): ScalarFunction {
  return {
    names: [`IS ${what}`],
    usage: `value IS [NOT] ${what}`,
    summary: `Whether the value is ${what}. Never NULL itself.`,
    example: [`NULL IS ${what}`, String(wanted === null)],
    takesNulls: true,
    resolve: takes([wanted === null ? anything : truth], BOOLEAN),
    implement: () => (value: Value) => value === wanted,
  };
}

function extreme(name: string, summary: string, sign: number): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(value, ...)`,
    summary,
    example: [`${name}(3, 1, 2)`, sign > 0 ? '3' : '1'],
    compares: true,
    resolve(args) {
      const type = commonType(args);
      return type && args.length > 0 ? { params: args.map(() => type), returns: type } : undefined;
    },
    implement:
      () =>
      (...values: Value[]) =>
        values.reduce((best, value) => (sign * compareValues(value, best) > 0 ? value : best)),
  };
}

export const COMPARISON: readonly ScalarFunction[] = [
  comparison('=', 'Equal.', '===', (order) => order === 0),
  comparison('<>', 'Not equal. Also written `!=`.', '!==', (order) => order !== 0),
  comparison('<', 'Less. Text is ordered by code point.', '<', (order) => order < 0),
  comparison('<=', 'Less or equal.', '<=', (order) => order <= 0),
  comparison('>', 'Greater.', '>', (order) => order > 0),
  comparison('>=', 'Greater or equal.', '>=', (order) => order >= 0),
  {
    names: ['IS DISTINCT FROM'],
    usage: 'value IS [NOT] DISTINCT FROM value',
    summary: 'Not equal, with NULL as an ordinary value.',
    example: ['1 IS DISTINCT FROM NULL', 'true'],
    compares: true,
    takesNulls: true,
    resolve: resolveComparison,
    implement: () => (left: Value, right: Value) => compareValues(left, right) !== 0,
  },
  valueTest('NULL', null),
  valueTest('TRUE', true),
  valueTest('FALSE', false),
  {
    names: ['NOT'],
    usage: 'NOT condition',
    summary: 'The opposite.',
    example: ['NOT 1 = 2', 'true'],
    resolve: takes([truth], BOOLEAN),
    implement: () => (value: boolean) => !value,
  },
  {
    names: ['NULLIF'],
    usage: 'NULLIF(value, other)',
    summary: 'NULL if the two are equal, else the value.',
    example: ['NULLIF(0, 0)', 'null'],
    compares: true,
    takesNulls: true,
    resolve(args) {
      const type = args.length === 2 ? commonType(args) : undefined;
      return type && { params: [type, type], returns: type };
    },
    implement: () => (value: Value, other: Value) =>
      compareValues(value, other) === 0 ? null : value,
  },
  extreme('GREATEST', 'The highest value.', 1),
  extreme('LEAST', 'The lowest value.', -1),
];
