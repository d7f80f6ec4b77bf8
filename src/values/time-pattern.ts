/** Patterns such as `dd.MM.yyyy HH:mm`, with the letters that Java's DateTimeFormatter uses. */
import { quote, ValueError } from '../errors.js';
import { civilFromDays, isoWeekday } from './calendar.js';
import { powerOfTen } from './exact.js';
import {
  OFFSET_SOURCE,
  pad,
  parseOffset,
  splitTimestamp,
  type TimeFields,
  timestampFromFields,
} from './time.js';
import type { Exact } from './value.js';

interface Fields extends TimeFields {
  weekday: number;
  afternoon?: boolean;
}

interface Piece {
  /** A regular expression with no capturing group. */
  readonly source: string;
  read?(text: string, fields: Fields): void;
  write(fields: Fields): string;
}

const MONTHS =
  'January February March April May June July August September October November December';
const WEEKDAYS = 'Monday Tuesday Wednesday Thursday Friday Saturday Sunday';

type NumberField = 'year' | 'month' | 'day' | 'hour' | 'minute' | 'second';

function digits(field: NumberField, width: number): Piece {
  return {
    source: width > 2 ? `\\d{${width}}` : '\\d\\d?',
    read: (text, fields) => (fields[field] = Number(text)),
    write: (fields) => pad(fields[field], width),
  };
}

function named(field: 'month' | 'weekday', list: string, width: number): Piece {
  const names = list.split(' ').map((name) => (width > 3 ? name : name.slice(0, 3)));
  return {
    source: names.join('|'),
    read(text, fields) {
      fields[field] = names.findIndex((name) => name.toLowerCase() === text.toLowerCase()) + 1;
    },
    write: (fields) => names[fields[field] - 1],
  };
}

function literal(text: string): Piece {
  return { source: text.replace(/[^\w ]/g, '\\$&'), write: () => text };
}

const SHORT_YEAR: Piece = {
  source: '\\d\\d',
  read: (text, fields) => (fields.year = 2000 + Number(text)),
  write: (fields) => pad(fields.year % 100, 2),
};

const HALF_OF_DAY: Piece = {
  source: 'AM|PM',
  read: (text, fields) => (fields.afternoon = text.toUpperCase() === 'PM'),
  write: (fields) => (fields.hour < 12 ? 'AM' : 'PM'),
};

function offset(utc: string): Piece {
  return {
    source: OFFSET_SOURCE,
    read: (text, fields) => (fields.offsetSeconds = parseOffset(text)),
    write: () => utc,
  };
}

const LETTERS: Partial<Record<string, (width: number) => Piece>> = {
  y: (width) => (width === 2 ? SHORT_YEAR : digits('year', 4)),
  M: (width) => (width > 2 ? named('month', MONTHS, width) : digits('month', width)),
  d: (width) => digits('day', width),
  E: (width) => named('weekday', WEEKDAYS, width),
  H: (width) => digits('hour', width),
  h: (width) => ({ ...digits('hour', width), write: ({ hour }) => pad(hour % 12 || 12, width) }),
  a: () => HALF_OF_DAY,
  m: (width) => digits('minute', width),
  s: (width) => digits('second', width),
  S: (width) => ({
    source: '\\d{1,9}',
    read: (text, fields) => (fields.fraction = text),
    write: (fields) => fields.fraction.padEnd(width, '0').slice(0, width),
  }),
  X: () => offset('Z'),
  Z: () => offset('+0000'),
};

/** Keeps the regular expression's search for a match short. */
const PIECES_MAX = 40;
const PATTERN_LENGTH_MAX = 1000;

export class TimePattern {
  private readonly pieces: Piece[] = [];
  private readonly letters = new Set<string>();
  private readonly expression: RegExp;
  /** Times in a stream lie close together, and its text changes at most this often. */
  private readonly spanSeconds: number;
  private last = { span: NaN, text: '' };

  constructor(private readonly pattern: string) {
    if (pattern.length > PATTERN_LENGTH_MAX)
      throw this.fault(`is longer than ${PATTERN_LENGTH_MAX} characters`);
    for (const [text] of pattern.matchAll(/'(?:[^']|'')*'|([a-zA-Z])\1*|[^a-zA-Z']+|'/g)) {
      this.pieces.push(this.pieceFor(text));
      if (this.pieces.length > PIECES_MAX) throw this.fault(`has more than ${PIECES_MAX} parts`);
    }
    this.spanSeconds = this.letters.has('s') ? 1 : 60;
    this.expression = new RegExp(
      `^${this.pieces.map(({ source }) => `(${source})`).join('')}$`,
      'i',
    );
  }

  private pieceFor(text: string): Piece {
    if (text === "'") throw this.fault('has a quote that is not closed');
    if (text.startsWith("'")) return literal(text.slice(1, -1).replaceAll("''", "'") || "'");
    if (!/^[a-z]/i.test(text)) return literal(text);
    const make = LETTERS[text[0]];
    if (!make) {
      throw this.fault(`has the letter ${text[0]}; known are ${Object.keys(LETTERS).join(' ')}`);
    }
    this.letters.add(text[0]);
    return make(text.length);
  }

  private fault(what: string): ValueError {
    return new ValueError(`the pattern ${quote(this.pattern)} ${what}`);
  }

  get statesOffset(): boolean {
    return this.letters.has('X') || this.letters.has('Z');
  }

  /** Throws unless text in this pattern names one point in time. */
  assertReadable(): void {
    if (!['y', 'M', 'd'].every((letter) => this.letters.has(letter))) {
      throw this.fault('needs a year (yyyy), a month (MM) and a day (dd)');
    }
    if (this.letters.has('h') !== this.letters.has('a')) {
      throw this.fault('needs HH for hours 0 to 23, or both hh and a for AM and PM');
    }
  }

  /** Undefined if the text has another shape. */
  parse(text: string, precision: number): Exact | undefined {
    const match = this.expression.exec(text.trim());
    if (!match) return undefined;
    const fields = fieldsOf(0, 0);
    this.pieces.forEach((piece, index) => piece.read?.(match[index + 1], fields));
    if (fields.afternoon !== undefined && fields.hour <= 12) {
      fields.hour = (fields.hour % 12) + (fields.afternoon ? 12 : 0);
    }
    return timestampFromFields(fields, precision, text);
  }

  format(value: Exact, precision: number): string {
    const span = this.spanOf(value, precision);
    if (span !== this.last.span) {
      const fields = fieldsOf(value, precision);
      this.last = { span, text: this.pieces.map((piece) => piece.write(fields)).join('') };
    }
    return this.last.text;
  }

  /** Equal for times that are sure to have one text. NaN if this is not known. */
  private spanOf(value: Exact, precision: number): number {
    if (typeof value !== 'number' || this.letters.has('S')) return NaN;
    return Math.floor(value / (this.spanSeconds * (powerOfTen(precision) as number)));
  }
}

export interface TimeStyle {
  /** `sql`, `iso8601` or a pattern. */
  readonly timestamps: string;
}

export function patternOf({ timestamps }: TimeStyle): TimePattern | undefined {
  return timestamps === 'sql' || timestamps === 'iso8601' ? undefined : new TimePattern(timestamps);
}

function fieldsOf(value: Exact, precision: number): Fields {
  const { days, secondOfDay, fraction } = splitTimestamp(value, precision);
  const { year, month, day } = civilFromDays(days);
  return {
    year,
    month,
    day,
    weekday: isoWeekday(days),
    hour: Math.floor(secondOfDay / 3600),
    minute: Math.floor(secondOfDay / 60) % 60,
    second: secondOfDay % 60,
    fraction: pad(fraction, precision),
    offsetSeconds: 0,
  };
}
