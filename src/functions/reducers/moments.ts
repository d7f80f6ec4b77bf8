/** What variances are made from. The sums have twice a double's digits, so that their difference keeps its own. */
import { addToFloatSum, type FloatSum, floatSumValue } from '../../values/float-sum.js';
import type { Value } from '../../values/value.js';
import type { Reducer } from './reducer.js';

type Moments = readonly [count: number, sum: Value, squares: Value];

const NONE: Moments = [0, 0, 0];

/** Splits a double into two halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;

/** What rounding took from `a * b`. */
function productError(a: number, b: number): number {
  const [aHigh, bHigh] = [a, b].map((factor) => SPLITTER * factor - (SPLITTER * factor - factor));
  const [aLow, bLow] = [a - aHigh, b - bHigh];
  const error = aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
  return Number.isFinite(error) ? error : 0;
}

export const MOMENTS: Reducer = {
  add(state, value, weight) {
    const [count, sum, squares] = (state ?? NONE) as Moments;
    const x = value as number;
    const withSquare = addToFloatSum(
      addToFloatSum(squares, x * x, weight),
      productError(x, x),
      weight,
    );
    return [count + weight, addToFloatSum(sum, x, weight), withSquare];
  },
  merge(state, other) {
    const [a, b] = [state ?? NONE, other] as Moments[];
    return [a[0] + b[0], addToFloatSum(a[1], b[1], 1), addToFloatSum(a[2], b[2], 1)];
  },
  copy: (state) => state,
};

export function varianceOf(state: Value, of: 'sample' | 'population'): number | null {
  const [count, sum, squares] = (state ?? NONE) as Moments;
  const divisor = of === 'sample' ? count - 1 : count;
  if (divisor <= 0) return null;
  if (!Number.isFinite(floatSumValue(squares))) return NaN;

  // The count times the sum of squares, less the square of the sum.
  const [[s, sLost], [q, qLost]] = [sum, squares] as FloatSum[];
  const lost = productError(count, q) + count * qLost - productError(s, s) - 2 * s * sLost;
  const difference = count * q - s * s + lost;
  // What is left below this is rounding, so equal values give zero.
  return difference <= count * q * 2 ** -100 ? 0 : difference / count / divisor;
}
