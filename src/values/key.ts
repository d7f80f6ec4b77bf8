/**
 * Keys whose bytes sort as their values do. No key is a prefix of another key of the same types, so
 * keys can be joined into longer ones.
 */
import { ByteWriter, latin1Text } from './bytes.js';
import type { SqlType } from './types.js';
import type { Exact, Value } from './value.js';

/** A string with one character per byte, so that it works in a Map and `<` gives SQLite's order. */
export type Key = string;

export type KeyWriter = (out: ByteWriter, value: Value) => void;

/** Sorts after every key that continues a given prefix. */
export const KEY_END: Key = '\xff';

const LIST_END = 0x01;
const NULL_LOW = 0x02;
const PRESENT = 0x03;
const NULL_HIGH = 0xfd;
/** A whole number's first byte is this, plus or minus the count of its bytes. */
const ZERO = 0x80;

const WORD = 2 ** 32;

function writeBig(out: ByteWriter, value: bigint): void {
  const negative = value < 0;
  const hex = (negative ? -value : value).toString(16);
  const magnitude = Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
  out.byte(negative ? ZERO - magnitude.length : ZERO + magnitude.length);
  for (const byte of magnitude) out.byte(negative ? byte ^ 0xff : byte);
}

const byteCount = (word: number): number => (39 - Math.clz32(word)) >> 3;

export function writeIntegerKey(out: ByteWriter, value: Exact): void {
  if (typeof value === 'bigint') return writeBig(out, value);
  const flip = value < 0 ? -1 : 0;
  const magnitude = Math.abs(value);
  const low = magnitude | 0;
  const high = magnitude < WORD ? 0 : (magnitude / WORD) | 0;
  const count = high === 0 ? byteCount(low) : 4 + byteCount(high);
  out.reserve(count + 1);
  const { bytes, length } = out;
  bytes[length] = value < 0 ? ZERO - count : ZERO + count;
  for (let i = 0; i < count; i++)
    bytes[length + count - i] = (i < 4 ? low >> (8 * i) : high >> (8 * i - 32)) ^ flip;
  out.length = length + count + 1;
}

function invert(out: ByteWriter, start: number): void {
  for (let at = start; at < out.length; at++) out.bytes[at] ^= 0xff;
}

function writeDouble(out: ByteWriter, value: number): void {
  out.byte(PRESENT);
  const start = out.length;
  if (Number.isNaN(value)) {
    out.byte(0xff);
    out.byte(0xff);
    return;
  }
  out.double(value + 0);
  if (value < 0) invert(out, start);
  else out.bytes[start] |= 0x80;
}

/** Ends the bytes written since `start` with 0, after escaping 0 and 1 as 1 1 and 1 2. */
function terminate(out: ByteWriter, start: number): void {
  let at = start;
  while (at < out.length && out.bytes[at] > 1) at++;
  if (at < out.length) {
    const rest = Buffer.from(out.view().subarray(at));
    out.length = at;
    for (const byte of rest) {
      if (byte <= 1) out.byte(1);
      out.byte(byte <= 1 ? byte + 1 : byte);
    }
  }
  out.byte(0);
}

function presentWriter(type: SqlType): KeyWriter {
  switch (type.kind) {
    case 'BOOLEAN':
      return (out, value) => writeIntegerKey(out, value ? 1 : 0);
    case 'FLOAT':
    case 'DOUBLE':
      return (out, value) => writeDouble(out, value as number);
    case 'VARCHAR':
    case 'VARBINARY':
      return (out, value) => {
        out.byte(PRESENT);
        const start = out.length;
        if (typeof value === 'string') out.utf8(value);
        else out.append(value as Uint8Array);
        terminate(out, start);
      };
    case 'ARRAY':
      return listWriter([keyWriter(type.element)]);
    case 'MAP':
      return listWriter([listWriter([keyWriter(type.key), keyWriter(type.value)])]);
    case 'STRUCT':
      return listWriter(type.fields.map((field) => keyWriter(field.type)));
    default:
      return (out, value) => writeIntegerKey(out, value as Exact);
  }
}

/** Uses the writers in turn, over and over. */
function listWriter(writers: readonly KeyWriter[]): KeyWriter {
  return (out, list) => {
    out.byte(PRESENT);
    (list as Value[]).forEach((value, index) => writers[index % writers.length](out, value));
    out.byte(LIST_END);
  };
}

export interface KeyOrder {
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export const ASCENDING: KeyOrder = { descending: false, nullsFirst: true };
export const DESCENDING: KeyOrder = { descending: true, nullsFirst: false };

export function keyWriter(type: SqlType, { descending, nullsFirst } = ASCENDING): KeyWriter {
  const write = presentWriter(type);
  return (out, value) => {
    if (value === null) return out.byte(nullsFirst ? NULL_LOW : NULL_HIGH);
    const start = out.length;
    write(out, value);
    if (descending) invert(out, start);
  };
}

const scratch = new ByteWriter();

/** Gives a writer for the rest of a key. No other key may be made until `finishKey`. */
export function startKey(prefix: Key = ''): ByteWriter {
  scratch.reset().latin1(prefix);
  return scratch;
}

export function finishKey({ bytes: b, length }: ByteWriter): Key {
  // Most whole numbers make keys this short, and these calls cost a quarter of one into native code.
  switch (length) {
    case 2:
      return String.fromCharCode(b[0], b[1]);
    case 3:
      return String.fromCharCode(b[0], b[1], b[2]);
    case 4:
      return String.fromCharCode(b[0], b[1], b[2], b[3]);
    case 5:
      return String.fromCharCode(b[0], b[1], b[2], b[3], b[4]);
    default:
      return latin1Text(b, 0, length);
  }
}

/** Makes the key of one value. */
export function valueKey(type: SqlType, order?: KeyOrder): (value: Value) => Key {
  const write = keyWriter(type, order);
  return (value) => {
    write(scratch.reset(), value);
    return finishKey(scratch);
  };
}

export function integerKey(value: number): Key {
  writeIntegerKey(scratch.reset(), value);
  return finishKey(scratch);
}

/** For an event time or a watermark, which may be infinite. */
export function timeKey(time: number): Key {
  return time === Infinity ? KEY_END : integerKey(Math.max(time, Number.MIN_SAFE_INTEGER));
}

/** Reads the `integerKey` that starts at `at`, and gives the position after it. */
export function readIntegerKey(key: Key, at: number): [value: number, end: number] {
  const count = key.charCodeAt(at) - ZERO;
  const flip = count < 0 ? 0xff : 0;
  const end = at + 1 + Math.abs(count);
  let magnitude = 0;
  for (let i = at + 1; i < end; i++) magnitude = magnitude * 256 + (key.charCodeAt(i) ^ flip);
  return [count < 0 ? -magnitude : magnitude, end];
}

export interface KeyColumn {
  readonly index: number;
  readonly type: SqlType;
  readonly order?: KeyOrder;
}

/** Makes keys from some columns of a row. */
export class RowKey {
  private readonly indexes: readonly number[];
  private readonly writers: readonly KeyWriter[];

  constructor(columns: readonly KeyColumn[]) {
    this.indexes = columns.map((column) => column.index);
    this.writers = columns.map((column) => keyWriter(column.type, column.order));
  }

  write(out: ByteWriter, row: readonly Value[]): void {
    const { indexes, writers } = this;
    for (let i = 0; i < indexes.length; i++) writers[i](out, row[indexes[i]]);
  }

  of(row: readonly Value[], prefix: Key = ''): Key {
    this.write(startKey(prefix), row);
    return finishKey(scratch);
  }
}
