/** Aggregates, each made from a few accumulators that can merge and retract. */
import { divideRounded, rangeCheck, rescale } from '../values/exact.js';
import { floatSumValue } from '../values/float-sum.js';
import {
  asDecimal,
  BIGINT,
  DECIMAL_PRECISION_MAX,
  DOUBLE,
  isFloating,
  isInteger,
  type SqlType,
} from '../values/types.js';
import type { Exact } from '../values/value.js';
import { numericType } from './arithmetic.js';
import type { Help, Implementation } from './definition.js';

/** All skip NULLs. An exact sum has no bound, so only a result can overflow. */
export type AccumulatorKind = 'count' | 'sum' | 'min' | 'max';

export interface AggregateFunction extends Help {
  readonly name: string;
  readonly accumulators: readonly AccumulatorKind[];
  /** The result's type, or undefined if it does not take this argument. */
  resolve(argument: SqlType): SqlType | undefined;
  /** Makes the result from the accumulators' values. Without it, the only one is the result. */
  finish?(argument: SqlType, returns: SqlType): Implementation;
}

function widest(scale: number): SqlType {
  return { kind: 'DECIMAL', precision: DECIMAL_PRECISION_MAX, scale };
}

/** The examples are over the values 1, 2, 2 and NULL. */
export const AGGREGATES: readonly AggregateFunction[] = [
  {
    name: 'COUNT',
    usage: 'COUNT(*), COUNT(value)',
    summary: 'The count of rows, or of values that are not NULL, as a BIGINT.',
    example: ['COUNT(DISTINCT n)', '2'],
    accumulators: ['count'],
    resolve: () => BIGINT,
  },
  {
    name: 'SUM',
    usage: 'SUM(number)',
    summary: 'The total: BIGINT for integers, DECIMAL(38, s) for decimals, else DOUBLE.',
    example: ['SUM(n) FILTER (WHERE n > 1)', '4'],
    accumulators: ['sum', 'count'],
    resolve(argument) {
      const type = numericType([argument]);
      if (type?.kind === 'DECIMAL') return widest(type.scale);
      return type && (isInteger(type) ? BIGINT : DOUBLE);
    },
    finish(_, returns) {
      const check = isFloating(returns) ? floatSumValue : rangeCheck(returns);
      return (sum: Exact, count: number) => (count > 0 ? check(sum) : null);
    },
  },
  {
    name: 'AVG',
    usage: 'AVG(number)',
    summary: 'The mean: a DECIMAL with at least six places for decimals, else DOUBLE.',
    example: ['AVG(DISTINCT n)', '1.5'],
    accumulators: ['sum', 'count'],
    resolve(argument) {
      const type = numericType([argument]);
      return type?.kind === 'DECIMAL' ? widest(Math.max(type.scale, 6)) : type && DOUBLE;
    },
    finish(argument, returns) {
      if (returns.kind !== 'DECIMAL') {
        return (sum: Exact, count: number) => (count > 0 ? floatSumValue(sum) / count : null);
      }
      const check = rangeCheck(returns);
      const { scale } = asDecimal(argument);
      return (sum: Exact, count: number) =>
        count > 0 ? check(divideRounded(rescale(sum, scale, returns.scale), count)) : null;
    },
  },
  {
    name: 'MIN',
    usage: 'MIN(value)',
    summary: 'The lowest value.',
    example: ['MIN(n)', '1'],
    accumulators: ['min'],
    resolve: (argument) => argument,
  },
  {
    name: 'MAX',
    usage: 'MAX(value)',
    summary: 'The highest value.',
    example: ['MAX(n)', '2'],
    accumulators: ['max'],
    resolve: (argument) => argument,
  },
];
