import { latin1Text } from '../../values/bytes.js';
import { daysFromCivil, isValidDate, SECONDS_PER_DAY } from '../../values/calendar.js';
import { add, multiply } from '../../values/exact.js';
import { TextSpan } from '../../values/text-span.js';
import type { Exact, Value } from '../../values/value.js';
import type { Converter } from './convert.js';
import {
  COLON,
  FAILED,
  isDigit,
  MINUS,
  POINT,
  QUOTE,
  skipPlainText,
  skipValue,
  skipWord,
  startsExponent,
  ZERO,
} from '../../values/json/skip.js';
import { parseJsonBytes } from '../../values/json/tree.js';

/** A whole number with this many digits is exact as a double. */
const SAFE_DIGITS = 15;
const POWERS = Array.from({ length: SAFE_DIGITS + 1 }, (_, power) => Number(`1e${power}`));

/**
 * Reads the usual spellings of values straight from bytes. Each reader leaves the position after the
 * value in `end`, or gives undefined for a spelling that it does not know.
 */
export class Scanner {
  end = 0;
  /** How many digits of the last `digits` came after the point. */
  private places = 0;

  /** A number with no exponent, read as if it had no point. */
  private digits(bytes: Buffer, at: number): number | undefined {
    const negative = bytes[at] === MINUS;
    const start = negative ? ++at : at;
    let byte = bytes[at];
    let value = 0;
    for (; isDigit(byte); byte = bytes[++at]) value = value * 10 + (byte - ZERO);
    const whole = at - start;
    if (whole === 0 || (whole > 1 && bytes[start] === ZERO)) return undefined;
    let places = 0;
    if (byte === POINT) {
      for (byte = bytes[++at]; isDigit(byte); byte = bytes[++at], places++)
        value = value * 10 + (byte - ZERO);
      if (places === 0) return undefined;
    }
    if (whole + places > SAFE_DIGITS || startsExponent(byte)) return undefined;
    this.places = places;
    this.end = at;
    return negative ? 0 - value : value;
  }

  /** Up to fifteen digits with no sign, point or exponent, of which it takes four at a time. */
  natural(bytes: Buffer, words: DataView, start: number, highest: number): number | undefined {
    let at = start;
    let value = 0;
    for (const last = bytes.length - 4; at <= last; at += 4) {
      const digits = words.getInt32(at, true) ^ 0x30303030;
      // A byte above nine has a high bit set, or gets one by adding six.
      if (((digits | ((digits + 0x06060606) | 0)) & 0xf0f0f0f0) !== 0) break;
      const pairs = (Math.imul(digits, 10) + (digits >> 8)) & 0x00ff00ff;
      value = value * 10_000 + (Math.imul(pairs & 0xff, 100) + (pairs >> 16));
    }
    let byte = bytes[at];
    for (; isDigit(byte); byte = bytes[++at]) value = value * 10 + (byte - ZERO);
    const count = at - start;
    if (count === 0 || count > SAFE_DIGITS || (count > 1 && bytes[start] === ZERO))
      return undefined;
    if (byte === POINT || startsExponent(byte) || value > highest) return undefined;
    this.end = at;
    // V8 keeps a number that it knows to be small out of the heap.
    return count <= 9 ? value | 0 : value;
  }

  /** An integer or a DECIMAL. */
  exact(
    bytes: Buffer,
    at: number,
    scale: number,
    lowest: number,
    highest: number,
  ): number | undefined {
    let value = this.digits(bytes, at);
    if (value === undefined) return undefined;
    const shift = scale - this.places;
    if (shift < 0 || shift > SAFE_DIGITS) return undefined;
    if (shift > 0) value *= POWERS[shift];
    return value >= lowest && value <= highest ? value : undefined;
  }

  double(bytes: Buffer, at: number): number | undefined {
    const value = this.digits(bytes, at);
    // Both sides are exact, so the quotient is rounded once, as parsing would round it.
    if (value !== undefined) return value / POWERS[this.places];
    if (!isDigit(bytes[at]) && bytes[at] !== MINUS) return undefined;
    this.end = skipValue(bytes, at, 0);
    const parsed = this.end === FAILED ? NaN : Number(bytes.toString('latin1', at, this.end));
    return Number.isFinite(parsed) ? parsed : undefined;
  }

  span(bytes: Buffer, words: DataView, at: number): TextSpan | undefined {
    if (bytes[at] !== QUOTE) return undefined;
    const stop = skipPlainText(bytes, at + 1, words);
    if (bytes[stop] !== QUOTE) return undefined;
    this.end = stop + 1;
    return new TextSpan(bytes, words, at + 1, stop);
  }

  text(bytes: Buffer, at: number): string | undefined {
    if (bytes[at] !== QUOTE) return undefined;
    const stop = skipPlainText(bytes, at + 1);
    if (bytes[stop] === QUOTE) {
      this.end = stop + 1;
      return latin1Text(bytes, at + 1, stop);
    }
    this.end = skipValue(bytes, at, 0);
    if (this.end === FAILED) return undefined;
    return (JSON.parse(bytes.toString('utf8', at, this.end)) as string).toWellFormed();
  }

  boolean(bytes: Buffer, at: number): boolean | undefined {
    const value = bytes[at] === 0x74;
    this.end = skipWord(bytes, at, value ? 'true' : 'false');
    return this.end === FAILED ? undefined : value;
  }

  /** `"2025-03-09 08:05:00"`, also with T, a fraction and Z. */
  timestamp(bytes: Buffer, at: number, precision: number): Exact | undefined {
    const shaped =
      bytes[at] === QUOTE &&
      bytes[at + 5] === MINUS &&
      bytes[at + 8] === MINUS &&
      (bytes[at + 11] === 0x20 || bytes[at + 11] === 0x54) &&
      bytes[at + 14] === COLON &&
      bytes[at + 17] === COLON;
    if (!shaped) return undefined;
    const year = twoDigits(bytes, at + 1) * 100 + twoDigits(bytes, at + 3);
    const month = twoDigits(bytes, at + 6);
    const day = twoDigits(bytes, at + 9);
    const hour = twoDigits(bytes, at + 12);
    const minute = twoDigits(bytes, at + 15);
    const second = twoDigits(bytes, at + 18);
    if (year > 9999 || hour > 23 || minute > 59 || second > 59) return undefined;
    if (!isValidDate(year, month, day)) return undefined;

    let fraction = 0;
    let places = 0;
    at += 20;
    if (bytes[at] === POINT && isDigit(bytes[at + 1])) {
      for (at++; isDigit(bytes[at]); at++) {
        if (places === precision) continue;
        fraction = fraction * 10 + (bytes[at] - ZERO);
        places++;
      }
    }
    if (bytes[at] === 0x5a) at++;
    if (bytes[at] !== QUOTE) return undefined;
    this.end = at + 1;
    const seconds =
      daysFromCivil(year, month, day) * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second;
    return add(multiply(seconds, POWERS[precision]), fraction * POWERS[precision - places]);
  }

  /** Any spelling of one value, by way of its tree. Throws ValueError if it does not fit. */
  anyValue(bytes: Buffer, at: number, depth: number, convert: Converter): Value | undefined {
    this.end = skipValue(bytes, at, depth);
    if (this.end === FAILED) return undefined;
    return bytes[at] === 0x6e ? null : convert(parseJsonBytes(bytes.subarray(at, this.end)));
  }
}

/** For anything but two digits, a number too high for every field. */
function twoDigits(bytes: Buffer, at: number): number {
  if (!isDigit(bytes[at]) || !isDigit(bytes[at + 1])) return 10_000;
  return (bytes[at] - ZERO) * 10 + (bytes[at + 1] - ZERO);
}
