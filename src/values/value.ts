/**
 * A whole number: a `number` while that is safe and a `bigint` beyond, never both for one value and
 * never -0. So `===`, `<` and Map keys work on it as they are.
 */
export type Exact = number | bigint;

/**
 * A SQL value, whose type the plan knows.
 *
 * - Integers are Exact. DECIMAL is an Exact scaled by 10^scale.
 * - DATE is days since 1970. TIME and TIMESTAMP are an Exact in units of 10^-precision seconds.
 * - ARRAY is an array, STRUCT an array of its fields, MAP an array of pairs in key order.
 *
 * Values are never changed in place.
 */
export type Value = null | boolean | number | bigint | string | Uint8Array | readonly Value[];

export type Row = Value[];

/** Several times faster than `concat`. It takes only the first `count` values of `left`. */
export function concatRows(
  left: readonly Value[],
  right: readonly Value[],
  count = left.length,
): Row {
  const row = new Array<Value>(count + right.length);
  for (let i = 0; i < count; i++) row[i] = left[i];
  for (let i = 0; i < right.length; i++) row[count + i] = right[i];
  return row;
}

export type MapEntry = readonly [key: Value, value: Value];

/** Orders values of one type, as their encoded keys are ordered: NULL first and NaN last. */
export function compareValues(left: Value, right: Value): number {
  if (left === right) return 0;
  if (left === null) return -1;
  if (right === null) return 1;
  if (typeof left === 'string') return compareText(left, right as string);
  if (left instanceof Uint8Array) return Buffer.compare(left, right as Uint8Array);
  if (typeof left === 'object') return compareLists(left, right as readonly Value[]);
  if (left < right) return -1;
  if (left > right) return 1;
  return Number(Number.isNaN(left)) - Number(Number.isNaN(right));
}

/** By code point, as UTF-8 bytes compare. JavaScript's `<` puts surrogates before U+E000. */
function compareText(left: string, right: string): number {
  const length = Math.min(left.length, right.length);
  for (let i = 0; i < length; i++) {
    if (left.charCodeAt(i) !== right.charCodeAt(i)) {
      return (left.codePointAt(i) ?? 0) - (right.codePointAt(i) ?? 0);
    }
  }
  return left.length - right.length;
}

function compareLists(left: readonly Value[], right: readonly Value[]): number {
  const length = Math.min(left.length, right.length);
  for (let i = 0; i < length; i++) {
    const order = compareValues(left[i], right[i]);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

/** Makes a MAP. Of entries with one key the last counts. */
export function mapOf(entries: readonly MapEntry[]): readonly MapEntry[] {
  const sorted = entries.toSorted((a, b) => compareValues(a[0], b[0]));
  return sorted.filter(
    (entry, i) => i === sorted.length - 1 || compareValues(entry[0], sorted[i + 1][0]) !== 0,
  );
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
