/**
 * Generates a reader for one schema. It checks the whole record but makes values only of the columns.
 * On anything unusual, such as a repeated field, it gives up and the plain path decides.
 */
import { Program } from '../../generate.js';
import type { RecordSchema } from '../../plan/relation.js';
import { viewOf } from '../../values/bytes.js';
import { rangeOf } from '../../values/exact.js';
import { foldName } from '../../values/names.js';
import { asDecimal, type Field, isInteger, isTimestamp, type SqlType } from '../../values/types.js';
import type { Row } from '../../values/value.js';
import { patternOf } from '../../values/time-pattern.js';
import { converter } from './convert.js';
import type { Layout } from './layout.js';
import { Scanner } from './scanner.js';
import * as skip from '../../values/json/skip.js';

/** Gives undefined, or throws ValueError, to give up. */
export type FastReader = (bytes: Buffer, start: number, end: number) => Row | undefined;

export function hasNamesakes(names: readonly string[]): boolean {
  return new Set(names.map(foldName)).size < names.length;
}

/** No two of the columns may differ only in letter case. */
export function generateReader(schema: RecordSchema): FastReader {
  return new ReaderGenerator(schema).forAnyLayout();
}

/**
 * Straight-line code, which gives up on a record with another layout. The layout must be that of a record
 * which the reader from `generateReader` has taken.
 */
export function generateLayoutReader(schema: RecordSchema, layout: Layout): FastReader {
  return new ReaderGenerator(schema).forLayout(layout);
}

class ReaderGenerator {
  private readonly program = new Program();
  private readonly functions: string[] = [];
  private readonly scanner = this.program.constant(new Scanner());
  private readonly skipSpace = this.program.constant(skip.skipSpace);
  private readonly words = `const words = ${this.program.constant(viewOf)}(bytes);`;

  constructor(private readonly schema: RecordSchema) {}

  forLayout({ members, tail }: Layout): FastReader {
    const { columns } = this.schema;
    const values = columns.map(() => 'null');
    const steps = members.map(({ lead, name, isText }) => {
      const index = columns.findIndex((column) => foldName(column.name) === foldName(name));
      if (index < 0) return expectBytes(lead) + (isText ? this.skipText() : this.skipValue(1));
      values[index] = `value${index}`;
      return `${expectBytes(lead)} let ${values[index]}; ${this.readField(columns, index, 1)}`;
    });
    return this.program.compile<FastReader>(`(() => {
      ${this.functions.join('\n')}
      return (bytes, at, end) => {
        ${this.words}
        ${steps.join('\n')}
        ${expectBytes(tail)}
        return at === end ? [${values.join(', ')}] : undefined;
      };
    })()`);
  }

  forAnyLayout(): FastReader {
    const read = this.objectReader(this.schema.columns, 1);
    return this.program.compile<FastReader>(`(() => {
      ${this.functions.join('\n')}
      return (bytes, start, end) => {
        const row = ${read}(bytes, ${this.skipSpace}(bytes, start));
        if (row === undefined) return undefined;
        const stop = ${this.scanner}.end;
        return stop === end || (stop < end && ${this.skipSpace}(bytes, stop) >= end) ? row : undefined;
      };
    })()`);
  }

  /** Adds a function of (bytes, at) that behaves as a Scanner's reader does, and gives its name. */
  private define(body: string): string {
    const name = `read${this.functions.length}`;
    this.functions.push(`function ${name}(bytes, at) { ${this.words} ${body}\n}`);
    return name;
  }

  private get space(): string {
    return `if (bytes[at] <= 32) at = ${this.skipSpace}(bytes, at);`;
  }

  /** Runs `item` for each item of an object or array, and leaves its end in the scanner. */
  private items(opener: number, closer: number, item: string): string {
    return `
      if (bytes[at++] !== ${opener}) return undefined;
      ${this.space}
      if (bytes[at] !== ${closer}) for (;;) {
        ${item}
        ${this.space}
        if (bytes[at] !== ${skip.COMMA}) break;
        at++;
        ${this.space}
      }
      if (bytes[at] !== ${closer}) return undefined;
      ${this.scanner}.end = at + 1;`;
  }

  private objectReader(fields: readonly Field[], depth: number): string {
    const { program } = this;
    const variables = fields.map((_, index) => `value${index}`);
    const cases = fields.map(
      (_, index) => `
          case ${index}:
            if (${variables[index]} !== undefined) return undefined;
            ${this.readField(fields, index, depth)}
            break;`,
    );
    const item = `
        if (bytes[at++] !== ${skip.QUOTE}) return undefined;
        let field = -1;
        ${matchNames(fields.map(({ name }) => name))}
        if (field < 0) at = ${program.constant(skip.skipPlainText)}(bytes, at);
        if (bytes[at++] !== ${skip.QUOTE}) return undefined;
        ${this.space}
        if (bytes[at++] !== ${skip.COLON}) return undefined;
        ${this.space}
        switch (field) {${cases.join('')}
          default: ${this.skipValue(depth)}
        }`;
    return this.define(`
      ${variables.map((variable) => `let ${variable};`).join(' ')}
      ${this.items(skip.OPEN_BRACE, skip.CLOSE_BRACE, item)}
      return [${variables.map((variable) => `${variable} ?? null`).join(', ')}];`);
  }

  private skipValue(depth: number): string {
    return `
            at = ${this.program.constant(skip.skipValue)}(bytes, at, ${depth});
            if (at === ${skip.FAILED}) return undefined;`;
  }

  /** As `skipValue`, for what is likely to be plain text. */
  private skipText(): string {
    const stop = `${this.program.constant(skip.skipPlainText)}(bytes, at + 1, words)`;
    return `{
            const stop = bytes[at] === ${skip.QUOTE} ? ${stop} : at;
            if (bytes[stop] === ${skip.QUOTE}) at = stop + 1;
            else { ${this.skipValue(1)} }
          }`;
  }

  private arrayReader(element: SqlType, depth: number): string {
    const item = `let element; ${this.readInto('element', element, depth)} elements.push(element);`;
    return this.define(`
      const elements = [];
      ${this.items(skip.OPEN_BRACKET, skip.CLOSE_BRACKET, item)}
      return elements;`);
  }

  private readField(fields: readonly Field[], index: number, depth: number): string {
    const { type } = fields[index];
    const isSpan = depth === 1 && isFreeText(type) && this.schema.spans?.includes(index);
    const span = isSpan ? `${this.scanner}.span(bytes, words, at)` : undefined;
    return this.readInto(`value${index}`, type, depth, span);
  }

  /** Tries the spellings from the quickest to read. */
  private readInto(variable: string, type: SqlType, depth: number, first?: string): string {
    const convert = this.program.constant(converter(type, this.schema.format));
    const any = `${this.scanner}.anyValue(bytes, at, ${depth}, ${convert})`;
    const tries = [first, this.usualSpelling(type, depth), any].filter(Boolean);
    return `
            ${variable} = ${tries.join(' ?? ')};
            if (${variable} === undefined) return undefined;
            at = ${this.scanner}.end;`;
  }

  private usualSpelling(type: SqlType, depth: number): string | undefined {
    const { scanner } = this;
    if (isInteger(type) || type.kind === 'DECIMAL') {
      const safe = Number.MAX_SAFE_INTEGER;
      const range = rangeOf(type).map((bound) => Math.max(-safe, Math.min(Number(bound), safe)));
      const exact = `${scanner}.exact(bytes, at, ${asDecimal(type).scale}, ${range.join(', ')})`;
      return isInteger(type)
        ? `${scanner}.natural(bytes, words, at, ${range[1]}) ?? ${exact}`
        : exact;
    }
    if (type.kind === 'DOUBLE') return `${scanner}.double(bytes, at)`;
    if (type.kind === 'BOOLEAN') return `${scanner}.boolean(bytes, at)`;
    if (isFreeText(type)) return `${scanner}.text(bytes, at)`;
    if (isTimestamp(type) && !patternOf(this.schema.format)) {
      return `${scanner}.timestamp(bytes, at, ${type.precision})`;
    }
    if (depth >= skip.DEPTH_MAX) return undefined;
    if (type.kind === 'ARRAY') return `${this.arrayReader(type.element, depth + 1)}(bytes, at)`;
    if (type.kind === 'STRUCT' && !hasNamesakes(type.fields.map(({ name }) => name))) {
      return `${this.objectReader(type.fields, depth + 1)}(bytes, at)`;
    }
    return undefined;
  }
}

function isFreeText(type: SqlType): boolean {
  return type.kind === 'VARCHAR' && type.length === undefined;
}

function expectBytes(expected: Buffer): string {
  return `
        if (!(${bytesTest(expected)})) return undefined;
        at += ${expected.length};`;
}

/** Sets `field` and moves `at` to the closing quote if the name is known. Names appear only as bytes. */
function matchNames(names: readonly string[]): string {
  const byFirstByte = new Map<number, string[]>();
  names.forEach((name, index) => {
    // A name that JSON must escape is never spelled as its own bytes.
    if (JSON.stringify(name) !== `"${name}"`) return;
    const spelled = Buffer.from(`${isAscii(foldName(name)) ? foldName(name) : name}"`);
    const branch = `if (${spellingTest(spelled)}) { field = ${index}; at += ${spelled.length - 1}; }`;
    const first = spelled[0] | skip.LOWER_CASE;
    byFirstByte.set(first, [...(byFirstByte.get(first) ?? []), branch]);
  });
  const cases = [...byFirstByte].map(
    ([byte, branches]) => `case ${byte}: ${branches.join(' else ')} break;`,
  );
  return `switch (bytes[at] | ${skip.LOWER_CASE}) { ${cases.join('\n')} }`;
}

function spellingTest(spelled: Buffer): string {
  const caseBits = spelled.map((byte) =>
    /[a-z]/.test(String.fromCharCode(byte)) ? skip.LOWER_CASE : 0,
  );
  return bytesTest(spelled, Buffer.from(caseBits));
}

/** Compares four bytes at a time where there are that many. The bits of `ignored` may differ. */
function bytesTest(expected: Buffer, ignored = Buffer.alloc(expected.length)): string {
  const test = (read: string, mask: number, value: number): string =>
    `${mask === 0 ? read : `(${read} | ${mask})`} === ${value}`;
  if (expected.length < 4)
    return [...expected].map((byte, i) => test(`bytes[at + ${i}]`, ignored[i], byte)).join(' && ');
  const tests = [`at + ${expected.length} <= bytes.length`];
  for (let next = 0; next < expected.length; next += 4) {
    const i = Math.min(next, expected.length - 4);
    tests.push(
      test(`words.getInt32(at + ${i}, true)`, ignored.readInt32LE(i), expected.readInt32LE(i)),
    );
  }
  return tests.join(' && ');
}

function isAscii(text: string): boolean {
  return Buffer.byteLength(text) === text.length;
}
