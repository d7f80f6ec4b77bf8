/** JSON as a tree that loses nothing: numbers keep their digits, and objects every field. */
import { isUtf8 } from 'node:buffer';
import { quote, ValueError } from '../../errors.js';
import { NESTING_MAX } from '../../limits.js';

export class JsonNumber {
  constructor(readonly text: string) {}
}

export class JsonObject {
  constructor(readonly fields: readonly (readonly [name: string, value: Json])[]) {}
}

export type Json = null | boolean | string | JsonNumber | JsonObject | Json[];

export class JsonSyntaxError extends ValueError {
  constructor(
    readonly reason: string,
    /** In characters from the start of the text. */
    readonly at: number,
  ) {
    super(`malformed JSON at character ${at + 1}: ${reason}`);
  }
}

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
// eslint-disable-next-line no-control-regex
const PLAIN_TEXT = /[^"\\\x00-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const SPACE = /[ \t\r\n]*/y;
const WORDS = [
  ['null', null],
  ['true', true],
  ['false', false],
] as const;

export function parseJson(text: string): Json {
  return new Parser(text).document();
}

export function parseJsonBytes(bytes: Buffer): Json {
  if (!isUtf8(bytes)) throw new ValueError('the bytes are not valid UTF-8');
  return parseJson(bytes.toString());
}

/** With no spaces. */
export function formatJson(json: Json): string {
  if (json instanceof JsonNumber) return json.text;
  if (Array.isArray(json)) return `[${json.map(formatJson).join(',')}]`;
  if (!(json instanceof JsonObject)) return JSON.stringify(json);
  return `{${json.fields.map(([name, value]) => `${JSON.stringify(name)}:${formatJson(value)}`).join(',')}}`;
}

export function describeJson(json: Json): string {
  if (json instanceof JsonObject) return 'an object';
  if (Array.isArray(json)) return 'an array';
  return typeof json === 'string' ? `the text ${quote(json)}` : formatJson(json).slice(0, 60);
}

class Parser {
  private at = 0;

  constructor(private readonly text: string) {}

  document(): Json {
    const value = this.value(0);
    this.skip(SPACE);
    if (this.at < this.text.length) throw this.expected('the end');
    return value;
  }

  private value(depth: number): Json {
    if (depth > NESTING_MAX)
      throw new JsonSyntaxError(`nested more than ${NESTING_MAX} deep`, this.at);
    if (this.take('{')) return new JsonObject(this.list('}', () => this.field(depth + 1)));
    if (this.take('[')) return this.list(']', () => this.value(depth + 1));
    if (this.take('"')) return this.restOfString();
    const start = this.at;
    if (this.skip(NUMBER)) return new JsonNumber(this.text.slice(start, this.at));
    const word = WORDS.find(([spelling]) => this.take(spelling));
    if (!word) throw this.expected('a value');
    return word[1];
  }

  private list<T>(closer: string, item: () => T): T[] {
    const items: T[] = [];
    if (this.take(closer)) return items;
    do items.push(item());
    while (this.take(','));
    if (!this.take(closer)) throw this.expected(`a comma or ${closer}`);
    return items;
  }

  private field(depth: number): [string, Json] {
    if (!this.take('"')) throw this.expected('a name in double quotes');
    const name = this.restOfString();
    if (!this.take(':')) throw this.expected('a colon');
    return [name, this.value(depth)];
  }

  private restOfString(): string {
    const start = this.at;
    let escaped = false;
    for (this.skip(PLAIN_TEXT); this.skip(ESCAPE); this.skip(PLAIN_TEXT)) escaped = true;
    if (this.text[this.at] !== '"') throw this.expected('a closing quote');
    const content = this.text.slice(start, this.at++);
    // Half a surrogate pair has no UTF-8, so two such strings would get the same key.
    return escaped ? (JSON.parse(`"${content}"`) as string).toWellFormed() : content;
  }

  private take(token: string): boolean {
    if (this.text.charCodeAt(this.at) <= 32) this.skip(SPACE);
    const found = this.text.startsWith(token, this.at);
    if (found) this.at += token.length;
    return found;
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    const found = pattern.test(this.text);
    if (found) this.at = pattern.lastIndex;
    return found;
  }

  private expected(what: string): JsonSyntaxError {
    const rest = this.text.slice(this.at, this.at + 12).toWellFormed();
    return new JsonSyntaxError(
      `expected ${what}, found ${rest === '' ? 'the end' : quote(rest)}`,
      this.at,
    );
  }
}
