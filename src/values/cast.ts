import { quote, ValueError } from '../errors.js';
import { SECONDS_PER_DAY } from './calendar.js';
import {
  add,
  divide,
  divideFloor,
  formatScaled,
  multiply,
  narrow,
  powerOfTen,
  rangeCheck,
  rescale,
  scaledToDouble,
} from './exact.js';
import { formatForCast, parseDouble, parseScaled, shortestFloat, toFloat } from './numbers.js';
import { sliceCharacters } from './text.js';
import {
  formatDate,
  formatTime,
  formatTimestamp,
  parseDate,
  parseTime,
  parseTimestamp,
  splitTimestamp,
} from './time.js';
import {
  asDecimal,
  type ClockType,
  formatType,
  isFloating,
  isInteger,
  isNumeric,
  isTimestamp,
  sameType,
  type SqlType,
} from './types.js';
import { asBuffer, type Exact, type MapEntry, mapOf, type Value } from './value.js';

/** Takes a value that is not NULL. Throws ValueError if it does not fit. */
export type Cast = (value: Value) => Value;

/** Undefined if no value of one type can become the other. */
export function castFunction(from: SqlType, to: SqlType): Cast | undefined {
  if (from.kind === 'NULL' || sameType(from, to)) return (value) => value;
  switch (to.kind) {
    case 'BOOLEAN':
      if (from.kind === 'VARCHAR') return (value) => parseBoolean(value as string);
      return isInteger(from) ? (value) => value !== 0 : undefined;
    case 'TINYINT':
    case 'SMALLINT':
    case 'INTEGER':
    case 'BIGINT':
    case 'DECIMAL':
      return toExact(from, to);
    case 'FLOAT':
    case 'DOUBLE': {
      const cast = toDouble(from);
      return cast && to.kind === 'FLOAT' ? (value) => toFloat(cast(value)) : cast;
    }
    case 'VARCHAR': {
      const cast = toText(from);
      return to.length === undefined ? cast : (value) => sliceCharacters(cast(value), 0, to.length);
    }
    case 'VARBINARY':
      if (from.kind !== 'VARCHAR' && from.kind !== 'VARBINARY') return undefined;
      return (value) => Buffer.from(value as string | Uint8Array).subarray(0, to.length);
    case 'DATE':
      if (from.kind === 'VARCHAR') return (value) => parseDate(value as string);
      if (!isTimestamp(from)) return undefined;
      return (value) => splitTimestamp(value as Exact, from.precision).days;
    case 'TIME':
      return toTime(from, to);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return toTimestamp(from, to);
    case 'ARRAY':
    case 'MAP':
    case 'STRUCT':
      return toComposite(from, to);
    case 'NULL':
    case 'INTERVAL':
      return undefined;
  }
}

export function parseBoolean(text: string): boolean {
  const word = text.trim();
  if (/^(?:true|t|yes|y|1)$/i.test(word)) return true;
  if (/^(?:false|f|no|n|0)$/i.test(word)) return false;
  throw new ValueError(`${quote(text)} is not true or false`);
}

/** To an integer the fraction is dropped; to a DECIMAL it is rounded. */
function toExact(from: SqlType, to: SqlType): Cast | undefined {
  const check = rangeCheck(to);
  const { scale } = asDecimal(to);
  const whole = isInteger(to);
  if (from.kind === 'BOOLEAN') return (value) => check(value ? powerOfTen(scale) : 0);
  if (from.kind === 'VARCHAR') {
    return (value) => check(parseScaled(value as string, scale, whole ? 'truncate' : 'round'));
  }
  if (isFloating(from)) {
    return (value) => {
      const double = value as number;
      if (!Number.isFinite(double))
        throw new ValueError(`${double} does not fit ${formatType(to)}`);
      if (whole) return check(narrow(BigInt(Math.trunc(double))));
      const digits = String(from.kind === 'FLOAT' ? shortestFloat(double) : double);
      return check(parseScaled(digits, scale, 'round'));
    };
  }
  if (!isNumeric(from)) return undefined;
  const fromScale = asDecimal(from).scale;
  return (value) => check(rescale(value as Exact, fromScale, scale, whole ? divide : undefined));
}

function toDouble(from: SqlType): ((value: Value) => number) | undefined {
  if (from.kind === 'VARCHAR') return (value) => parseDouble(value as string);
  if (from.kind === 'DECIMAL') return (value) => scaledToDouble(value as Exact, from.scale);
  return isNumeric(from) || from.kind === 'BOOLEAN' ? Number : undefined;
}

function toTime(from: SqlType, to: ClockType): Cast | undefined {
  if (from.kind === 'VARCHAR') return (value) => parseTime(value as string, to.precision);
  if (!('precision' in from) || from.kind === 'DECIMAL') return undefined;
  return (value) => {
    const { secondOfDay, fraction } = splitTimestamp(value as Exact, from.precision);
    const time = add(multiply(secondOfDay, powerOfTen(from.precision)), fraction);
    return rescale(time, from.precision, to.precision, divideFloor);
  };
}

function toTimestamp(from: SqlType, to: ClockType): Cast | undefined {
  if (from.kind === 'VARCHAR') return (value) => parseTimestamp(value as string, to.precision);
  if (from.kind === 'DATE') {
    return (value) => rescale((value as number) * SECONDS_PER_DAY, 0, to.precision);
  }
  if (!isTimestamp(from)) return undefined;
  return (value) => rescale(value as Exact, from.precision, to.precision, divideFloor);
}

function toComposite(from: SqlType, to: SqlType): Cast | undefined {
  if (from.kind === 'ARRAY' && to.kind === 'ARRAY') {
    const cast = castPart(from.element, to.element);
    return cast && ((value) => (value as Value[]).map(cast));
  }
  if (from.kind === 'MAP' && to.kind === 'MAP') {
    const castKey = castPart(from.key, to.key);
    const castValue = castPart(from.value, to.value);
    if (!castKey || !castValue) return undefined;
    return (map) =>
      mapOf((map as MapEntry[]).map(([key, value]) => [castKey(key), castValue(value)]));
  }
  if (from.kind === 'STRUCT' && to.kind === 'STRUCT' && from.fields.length === to.fields.length) {
    const casts = from.fields.map((field, index) => castPart(field.type, to.fields[index].type));
    if (!casts.every((cast) => cast !== undefined)) return undefined;
    return (value) => (value as Value[]).map((field, index) => casts[index](field));
  }
  return undefined;
}

function castPart(from: SqlType, to: SqlType): Cast | undefined {
  const cast = castFunction(from, to);
  return cast && ((value) => (value === null ? null : cast(value)));
}

/** A value as CAST to VARCHAR gives it. */
export function toText(type: SqlType): (value: Value) => string {
  switch (type.kind) {
    case 'BOOLEAN':
      return (value) => (value ? 'TRUE' : 'FALSE');
    case 'FLOAT':
      return (value) => formatForCast(shortestFloat(value as number));
    case 'DOUBLE':
      return (value) => formatForCast(value as number);
    case 'DECIMAL':
      return (value) => formatScaled(value as Exact, type.scale);
    case 'VARBINARY':
      return (value) => asBuffer(value as Uint8Array).toString();
    case 'DATE':
      return (value) => formatDate(value as number);
    case 'TIME':
      return (value) => formatTime(value as Exact, type.precision, 'full');
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return (value) => formatTimestamp(value as Exact, type.precision, 'full');
    case 'ARRAY': {
      const element = partToText(type.element);
      return (value) => `[${(value as Value[]).map(element).join(', ')}]`;
    }
    case 'MAP': {
      const [key, entry] = [partToText(type.key), partToText(type.value)];
      return (map) =>
        `{${(map as MapEntry[]).map(([k, v]) => `${key(k)}=${entry(v)}`).join(', ')}}`;
    }
    case 'STRUCT': {
      const fields = type.fields.map((field) => partToText(field.type));
      return (value) => `(${(value as Value[]).map((field, i) => fields[i](field)).join(', ')})`;
    }
    default:
      return String;
  }
}

function partToText(type: SqlType): (value: Value) => string {
  const text = toText(type);
  return (value) => (value === null ? 'NULL' : text(value));
}
