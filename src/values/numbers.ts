/** Numbers to and from text. */
import { quote, ValueError } from '../errors.js';
import { add, narrow, negate } from './exact.js';
import type { Exact } from './value.js';

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
const NOT_FINITE = /^(?:NaN|[+-]?Infinity)$/;
/** More than any type holds. Checked first, so that `1e999999999` costs nothing. */
const DIGITS_MAX = 80;

/** What to do with digits beyond the scale. */
export type Excess = 'round' | 'truncate' | 'refuse';

/** Reads decimal text as a whole number scaled by 10^scale. */
export function parseScaled(text: string, scale: number, excess: Excess): Exact {
  const match = NUMBER.exec(text.trim());
  if (!match) throw new ValueError(`${quote(text)} is not a number`);
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const digits = (whole + fraction).replace(/^0+/, '');
  if (digits === '') return 0;

  const kept = digits.length - fraction.length + Number(exponent) + scale;
  if (kept > DIGITS_MAX) throw new ValueError(`overflow: ${quote(text)} is too large`);
  const head = kept > 0 ? digits.slice(0, kept).padEnd(kept, '0') : '0';
  if (excess === 'refuse' && /[1-9]/.test(digits.slice(Math.max(kept, 0)))) {
    throw new ValueError(`${quote(text)} is not a whole number`);
  }
  let value = head.length <= 15 ? Number(head) : narrow(BigInt(head));
  if (excess === 'round' && digits.charAt(kept) >= '5') value = add(value, 1);
  return sign === '-' ? negate(value) : value;
}

export function parseDouble(text: string): number {
  const trimmed = text.trim();
  if (NOT_FINITE.test(trimmed)) return Number(trimmed);
  if (!NUMBER.test(trimmed)) throw new ValueError(`${quote(text)} is not a number`);
  const value = Number(trimmed);
  if (!Number.isFinite(value)) throw new ValueError(`overflow: ${quote(text)} does not fit DOUBLE`);
  return value;
}

export function toFloat(value: number): number {
  const rounded = Math.fround(value);
  if (Number.isFinite(value) && !Number.isFinite(rounded)) {
    throw new ValueError(`overflow: ${value} does not fit FLOAT`);
  }
  return rounded;
}

/** The double with the fewest digits that stands for the same FLOAT: 0.1, not 0.10000000149. */
export function shortestFloat(value: number): number {
  for (let digits = 1; digits <= 9; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}

/** The shortest digits that read back as the same double, with no exponent. */
export function formatPlain(value: number): string {
  const text = String(value);
  if (!text.includes('e')) return text;
  const [mantissa, exponent] = Math.abs(value).toExponential().split('e');
  const digits = mantissa.replace('.', '');
  const power = Number(exponent);
  const plain = power < 0 ? `0.${'0'.repeat(-power - 1)}${digits}` : digits.padEnd(power + 1, '0');
  return value < 0 ? `-${plain}` : plain;
}

/** As a CAST to text gives it: always with a fraction, and with an exponent outside 1e-3 to 1e7. */
export function formatForCast(value: number): string {
  if (!Number.isFinite(value)) return String(value);
  const withFraction = (digits: string): string => (digits.includes('.') ? digits : `${digits}.0`);
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-3 && size < 1e7)) return withFraction(String(value));
  const [mantissa, exponent] = value.toExponential().split('e');
  return `${withFraction(mantissa)}E${Number(exponent)}`;
}
