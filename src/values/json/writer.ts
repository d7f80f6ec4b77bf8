/** SQL values become JSON bytes. */
import { Program } from '../../generate.js';
import { ByteWriter } from '../bytes.js';
import { formatScaled } from '../exact.js';
import { formatPlain, shortestFloat } from '../numbers.js';
import { formatDate, formatTime, formatTimestamp } from '../time.js';
import { patternOf, type TimeStyle } from '../time-pattern.js';
import type { ClockType, Field, SqlType } from '../types.js';
import { asBuffer, type Exact, type MapEntry, type Value } from '../value.js';
import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  MINUS,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  ZERO,
} from './skip.js';

export type ValueWriter = (out: ByteWriter, value: Value) => void;
export type RowWriter = (out: ByteWriter, row: readonly Value[]) => void;

export interface WrittenField extends Field {
  /** Where its value is in the row. */
  readonly index: number;
}

/** Generates a writer of one object per row. */
export function jsonObjectWriter(fields: readonly WrittenField[], format: TimeStyle): RowWriter {
  const program = new Program();
  const statements = fields.map(({ name, type, index }, position) => {
    const label = Buffer.from(`${position === 0 ? '' : ','}${JSON.stringify(name)}:`);
    return `
      out.append(${program.constant(label)}, 0, ${label.length});
      if (row[${index}] === null) out.latin1('null');
      else ${program.constant(presentWriter(type, format))}(out, row[${index}]);`;
  });
  return program.compile<RowWriter>(`(out, row) => {
    out.byte(${OPEN_BRACE});${statements.join('')}
    out.byte(${CLOSE_BRACE});
  }`);
}

export function valueWriter(type: SqlType, format: TimeStyle): ValueWriter {
  const write = presentWriter(type, format);
  return (out, value) => (value === null ? out.latin1('null') : write(out, value));
}

/** A value as its JSON reads, but text without quotes and escapes. Takes no NULL. */
export function unquotedJson(type: SqlType, format: TimeStyle): (value: Value) => string {
  const write = presentWriter(type, format);
  const out = new ByteWriter();
  return (value) => {
    write(out.reset(), value);
    const json = out.view().toString();
    return json.startsWith('"') ? (JSON.parse(json) as string) : json;
  };
}

function presentWriter(type: SqlType, format: TimeStyle): ValueWriter {
  switch (type.kind) {
    case 'NULL':
    case 'BOOLEAN':
      return (out, value) => out.latin1(value ? 'true' : 'false');
    case 'TINYINT':
    case 'SMALLINT':
    case 'INTEGER':
    case 'BIGINT':
    case 'INTERVAL':
      return writeInteger as ValueWriter;
    case 'DECIMAL':
      return (out, value) => out.latin1(formatScaled(value as Exact, type.scale));
    case 'FLOAT':
      return (out, value) => writeDouble(out, shortestFloat(value as number));
    case 'DOUBLE':
      return writeDouble as ValueWriter;
    case 'VARCHAR':
      return writeText as ValueWriter;
    case 'VARBINARY':
      return (out, value) => writeText(out, asBuffer(value as Uint8Array).toString('base64'));
    case 'DATE':
      return (out, value) => writeText(out, formatDate(value as number));
    case 'TIME':
      return (out, value) => writeText(out, formatTime(value as Exact, type.precision, 'trimmed'));
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return timestampWriter(type, format);
    case 'ARRAY':
      return listWriter(OPEN_BRACKET, CLOSE_BRACKET, valueWriter(type.element, format));
    case 'MAP': {
      const nameOf = unquotedJson(type.key, format);
      const write = valueWriter(type.value, format);
      return listWriter(OPEN_BRACE, CLOSE_BRACE, (out, entry) => {
        const [key, value] = entry as MapEntry;
        writeText(out, nameOf(key));
        out.byte(COLON);
        write(out, value);
      });
    }
    case 'STRUCT':
      return jsonObjectWriter(
        type.fields.map((field, index) => ({ ...field, index })),
        format,
      ) as ValueWriter;
  }
}

function listWriter(opener: number, closer: number, writeItem: ValueWriter): ValueWriter {
  return (out, list) => {
    out.byte(opener);
    (list as Value[]).forEach((item, index) => {
      if (index > 0) out.byte(COMMA);
      writeItem(out, item);
    });
    out.byte(closer);
  };
}

/** The rows of one window share their bounds, so the last text is kept. */
function timestampWriter({ kind, precision }: ClockType, format: TimeStyle): ValueWriter {
  const pattern = patternOf(format);
  const separator = format.timestamps === 'iso8601' ? 'T' : ' ';
  const suffix = kind === 'TIMESTAMP_LTZ' ? 'Z' : '';
  const last = new ByteWriter(64);
  let lastValue: Value = null;
  return (out, value) => {
    if (value !== lastValue) {
      const time = value as Exact;
      const text =
        pattern?.format(time, precision) ??
        formatTimestamp(time, precision, 'trimmed', separator) + suffix;
      writeText(last.reset(), text);
      lastValue = value;
    }
    out.append(last.bytes, 0, last.length);
  };
}

function writeInteger(out: ByteWriter, value: Exact): void {
  if (typeof value === 'bigint') return out.latin1(String(value));
  if (value < 0) out.byte(MINUS);
  let rest = Math.abs(value);
  let count = 1;
  for (let limit = 10; limit <= rest; limit *= 10) count++;
  out.reserve(count);
  const { bytes, length } = out;
  for (let at = length + count - 1; at >= length; at--) {
    const tens = Math.floor(rest / 10);
    bytes[at] = ZERO + (rest - tens * 10);
    rest = tens;
  }
  out.length += count;
}

/** JSON has no NaN or Infinity, so those are written as text, which reads back as they were. */
function writeDouble(out: ByteWriter, value: number): void {
  if (Number.isFinite(value)) out.latin1(formatPlain(value));
  else writeText(out, String(value));
}

function writeText(out: ByteWriter, text: string): void {
  out.reserve(text.length + 2);
  const { bytes } = out;
  let at = out.length;
  bytes[at++] = QUOTE;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code < 0x20 || code > 0x7e || code === QUOTE || code === 0x5c)
      return out.utf8(JSON.stringify(text));
    bytes[at++] = code;
  }
  bytes[at++] = QUOTE;
  out.length = at;
}
