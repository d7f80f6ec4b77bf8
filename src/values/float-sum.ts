/**
 * A sum of doubles that terms can be taken out of again. A plain sum would stay NaN once an infinity
 * had been in it, and would lose the small terms that it held beside a large one.
 */
import type { Value } from './value.js';

/** The rounded sum of the finite terms, what rounding lost, and how many terms are +∞ and -∞. NaN is both. */
export type FloatSum = readonly [sum: number, lost: number, rising: number, falling: number];

function partsOf(sum: Value, weight: number): FloatSum {
  if (typeof sum !== 'number') return sum as FloatSum;
  if (Number.isFinite(sum)) return [sum * weight, 0, 0, 0];
  return [0, 0, sum === -Infinity ? 0 : weight, sum === Infinity ? 0 : weight];
}

/** `term` is a double, with its weight, or another such sum. Zero is the empty one. */
export function addToFloatSum(sum: Value, term: Value, weight: number): Value {
  const a = partsOf(sum, 1);
  const b = partsOf(term, weight);
  const total = a[0] + b[0];
  const lost = Math.abs(a[0]) >= Math.abs(b[0]) ? a[0] - total + b[0] : b[0] - total + a[0];
  return [total, a[1] + b[1] + (Number.isFinite(total) ? lost : 0), a[2] + b[2], a[3] + b[3]];
}

/** Takes a plain number too. */
export function floatSumValue(sum: Value): number {
  if (typeof sum !== 'object') return Number(sum);
  const [total, lost, rising, falling] = sum as FloatSum;
  return total + lost + (rising > 0 ? Infinity : 0) + (falling > 0 ? -Infinity : 0);
}
