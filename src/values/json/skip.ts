/**
 * Passes over JSON in bytes, checking it on the way. Each function gives the position after what it
 * passed, or FAILED. They may run beyond a record's end, so the caller checks where they stopped.
 */
import { isUtf8 } from 'node:buffer';
import { viewOf } from '../bytes.js';

export const FAILED = -1;

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const MINUS = 0x2d;
export const POINT = 0x2e;
export const ZERO = 0x30;
export const COLON = 0x3a;
export const OPEN_BRACKET = 0x5b;
export const CLOSE_BRACKET = 0x5d;
export const OPEN_BRACE = 0x7b;
export const CLOSE_BRACE = 0x7d;
const BACKSLASH = 0x5c;
const LETTER_E = 0x65;
/** Or-ing it in makes an ASCII letter lower case. */
export const LOWER_CASE = 0x20;

/** Deeper values are left to the plain path, which knows the real limit. */
export const DEPTH_MAX = 32;

const PLAIN = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte >= 0x20 && byte < 0x80 && byte !== QUOTE && byte !== BACKSLASH),
);

const TOP_BITS = 0x80808080 | 0;

export function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}

export function skipSpace(bytes: Buffer, at: number): number {
  for (let byte = bytes[at]; byte <= 0x20; byte = bytes[++at]) {
    if (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09) break;
  }
  return at;
}

/** Stops at the first byte that is not ASCII standing for itself in a string. Never fails. */
export function skipPlainText(bytes: Buffer, at: number, words = viewOf(bytes)): number {
  for (const last = bytes.length - 4; at <= last; at += 4) {
    const word = words.getInt32(at, true);
    // A byte's top bit ends up set if it is not ASCII, is below a space, or is a quote or a backslash.
    // A borrow can set the bit of a later byte too, but only the first one counts.
    const quotes = (word ^ 0x22222222) - 0x01010101;
    const backslashes = (word ^ 0x5c5c5c5c) - 0x01010101;
    const stops = (word | (word - 0x20202020) | quotes | backslashes) & TOP_BITS;
    if (stops !== 0) return at + ((31 - Math.clz32(stops & -stops)) >> 3);
  }
  while (PLAIN[bytes[at]] === 1) at++;
  return at;
}

/** `at` is just after the opening quote. */
export function skipString(bytes: Buffer, at: number): number {
  at = skipPlainText(bytes, at);
  return bytes[at] === QUOTE ? at + 1 : skipMixedText(bytes, at);
}

function skipMixedText(bytes: Buffer, start: number): number {
  let ascii = true;
  for (let at = start; ; at = skipPlainText(bytes, at)) {
    const byte = bytes[at];
    if (byte === QUOTE) return ascii || isUtf8(bytes.subarray(start, at)) ? at + 1 : FAILED;
    if (byte >= 0x80) {
      ascii = false;
      at++;
    } else if (byte !== BACKSLASH) {
      return FAILED;
    } else if ('"\\/bfnrt'.includes(String.fromCharCode(bytes[at + 1]))) {
      at += 2;
    } else if (/^u[\da-fA-F]{4}$/.test(bytes.toString('latin1', at + 1, at + 6))) {
      at += 6;
    } else {
      return FAILED;
    }
  }
}

function skipDigits(bytes: Buffer, at: number): number {
  if (!isDigit(bytes[at])) return FAILED;
  while (isDigit(bytes[at])) at++;
  return at;
}

export function startsExponent(byte: number): boolean {
  return (byte | LOWER_CASE) === LETTER_E;
}

function skipNumber(bytes: Buffer, at: number): number {
  if (bytes[at] === MINUS) at++;
  at = bytes[at] === ZERO ? at + 1 : skipDigits(bytes, at);
  if (at !== FAILED && bytes[at] === POINT) at = skipDigits(bytes, at + 1);
  if (at === FAILED || !startsExponent(bytes[at])) return at;
  const signed = bytes[at + 1] === MINUS || bytes[at + 1] === 0x2b;
  return skipDigits(bytes, at + (signed ? 2 : 1));
}

export function skipWord(bytes: Buffer, at: number, word: string): number {
  for (let i = 0; i < word.length; i++) if (bytes[at + i] !== word.charCodeAt(i)) return FAILED;
  return at + word.length;
}

export function skipValue(bytes: Buffer, at: number, depth: number): number {
  const byte = bytes[at];
  if (byte === QUOTE) return skipString(bytes, at + 1);
  if (isDigit(byte) || byte === MINUS) return skipNumber(bytes, at);
  if (byte === OPEN_BRACE) return skipItems(bytes, at + 1, CLOSE_BRACE, depth + 1);
  if (byte === OPEN_BRACKET) return skipItems(bytes, at + 1, CLOSE_BRACKET, depth + 1);
  return skipWord(bytes, at, byte === 0x74 ? 'true' : byte === 0x66 ? 'false' : 'null');
}

function skipItems(bytes: Buffer, at: number, closer: number, depth: number): number {
  if (depth > DEPTH_MAX) return FAILED;
  at = skipSpace(bytes, at);
  if (bytes[at] === closer) return at + 1;
  for (; ; at = skipSpace(bytes, at + 1)) {
    if (closer === CLOSE_BRACE) at = skipName(bytes, at);
    if (at !== FAILED) at = skipValue(bytes, at, depth);
    if (at === FAILED) return FAILED;
    at = skipSpace(bytes, at);
    if (bytes[at] !== COMMA) return bytes[at] === closer ? at + 1 : FAILED;
  }
}

function skipName(bytes: Buffer, at: number): number {
  at = bytes[at] === QUOTE ? skipString(bytes, at + 1) : FAILED;
  if (at === FAILED) return FAILED;
  at = skipSpace(bytes, at);
  return bytes[at] === COLON ? skipSpace(bytes, at + 1) : FAILED;
}
