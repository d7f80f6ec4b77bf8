/** The encoding of values in state and shuffles. It describes itself, so it needs no schema. */
import { ByteReader, type ByteWriter } from './bytes.js';
import { TextSpan } from './text-span.js';
import type { Row, Value } from './value.js';

const NULL = 0;
const FALSE = 1;
const TRUE = 2;
const POSITIVE = 3;
const NEGATIVE = 4;
const DOUBLE = 5;
const BIG = 6;
const TEXT = 7;
const BYTES = 8;
const LIST = 9;
/** Only in `writeRowAfter`. */
const REPEAT = 10;
/** Tags from here on are the small whole numbers themselves. */
const SMALL = 16;

/** A live object in a row, such as a user's accumulator. It is read back as its bytes. */
export abstract class Opaque {
  abstract bytes(): Uint8Array;
}

export function writeValue(out: ByteWriter, value: Value | Opaque | TextSpan): void {
  if (typeof value === 'number') {
    writeNumber(out, value);
  } else if (typeof value === 'string') {
    writeText(out, TEXT, value);
  } else if (value === null) {
    out.byte(NULL);
  } else if (value instanceof TextSpan) {
    out.byte(TEXT);
    out.varint(value.end - value.start);
    out.appendWords(value.words, value.start, value.end);
  } else if (typeof value === 'boolean') {
    out.byte(value ? TRUE : FALSE);
  } else if (typeof value === 'bigint') {
    writeText(out, BIG, String(value));
  } else if (value instanceof Uint8Array) {
    out.byte(BYTES);
    out.varint(value.length);
    out.append(value);
  } else if (value instanceof Opaque) {
    writeValue(out, value.bytes());
  } else {
    out.byte(LIST);
    writeRow(out, value);
  }
}

function writeNumber(out: ByteWriter, value: number): void {
  // A larger whole number, such as a time, is much quicker to write and read as a double.
  if ((value | 0) !== value) {
    out.byte(DOUBLE);
    out.double(value);
  } else if (value >= 0 && value < 256 - SMALL) {
    out.byte(SMALL + value);
  } else {
    out.byte(value < 0 ? NEGATIVE : POSITIVE);
    out.varint(Math.abs(value));
  }
}

/** Most text is ASCII, whose length is known before it is written. Other text is written twice. */
function writeText(out: ByteWriter, tag: number, text: string): void {
  out.byte(tag);
  const lengthAt = out.length;
  out.varint(text.length);
  const start = out.length;
  out.utf8(text);
  const length = out.length - start;
  if (length === text.length) return;
  out.length = lengthAt;
  out.varint(length);
  out.utf8(text);
}

export function writeRow(out: ByteWriter, row: readonly Value[]): void {
  out.varint(row.length);
  for (let i = 0; i < row.length; i++) writeValue(out, row[i]);
}

export function readValue(input: ByteReader): Value {
  const tag = input.byte();
  if (tag >= SMALL) return tag - SMALL;
  switch (tag) {
    case NULL:
      return null;
    case FALSE:
      return false;
    case TRUE:
      return true;
    case POSITIVE:
      return input.varint();
    case NEGATIVE:
      return -input.varint();
    case DOUBLE:
      return input.double();
    case BIG:
      return BigInt(input.utf8(input.varint()));
    case TEXT:
      return input.utf8(input.varint());
    case BYTES:
      return Buffer.from(input.slice(input.varint()));
    case LIST:
      return readRow(input);
    default:
      throw new Error(`a stored value has the unknown tag ${tag}`);
  }
}

export function readRow(input: ByteReader): Row {
  const row = new Array<Value>(input.varint());
  for (let i = 0; i < row.length; i++) row[i] = readValue(input);
  return row;
}

/** Spends one byte on each value that the row before had in the same place, such as a window's end. */
export function writeRowAfter(
  out: ByteWriter,
  row: readonly Value[],
  previous: readonly Value[],
): void {
  out.varint(row.length);
  for (let i = 0; i < row.length; i++) {
    if (i < previous.length && row[i] === previous[i]) out.byte(REPEAT);
    else writeValue(out, row[i]);
  }
}

export function readRowAfter(input: ByteReader, previous: readonly Value[]): Row {
  const row = new Array<Value>(input.varint());
  for (let i = 0; i < row.length; i++) {
    if (input.bytes[input.at] !== REPEAT) {
      row[i] = readValue(input);
    } else {
      row[i] = previous[i];
      input.at++;
    }
  }
  return row;
}

export function decodeRow(bytes: Buffer): Row {
  return readRow(new ByteReader(bytes));
}
