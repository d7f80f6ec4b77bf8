/** Reads paths such as `lax $.rows[?(@.qty > 1)].sku`. */
import { quote, ValueError } from '../errors.js';
import { type Json, JsonNumber } from '../values/json/tree.js';

export type Step =
  /** Names of fields, and positions in an array that count from its end when negative. */
  | { readonly kind: 'members'; readonly keys: readonly (string | number)[] }
  | { readonly kind: 'slice'; readonly start?: number; readonly end?: number }
  | { readonly kind: 'filter'; readonly condition: Condition }
  /** `descendants` is a value and all that lies within it. */
  | { readonly kind: 'children' | 'descendants' | 'length' };

export type Operand =
  | { readonly kind: 'literal'; readonly value: Json }
  | { readonly kind: 'current' | 'root'; readonly steps: readonly Step[] };

export type Comparator = '==' | '!=' | '<' | '<=' | '>' | '>=';

export type Condition =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Condition[] }
  | { readonly kind: 'not'; readonly of: Condition }
  | { readonly kind: 'exists'; readonly operand: Operand }
  | { readonly kind: Comparator; readonly left: Operand; readonly right: Operand };

export interface JsonPath {
  /** Whether finding nothing counts as an empty result, and not as an error. */
  readonly lax: boolean;
  readonly steps: readonly Step[];
}

/** Also bounds how deep filters nest. */
const PATH_LENGTH_MAX = 1000;

const NAME = /[^\s.[\]()*,'"=!<>&|]+/y;
const QUOTED = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"/sy;
const WHOLE_NUMBER = /-?\d+/y;
const NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const COMPARATOR = /[=!]=|[<>]=?/y;
const ESCAPED: Partial<Record<string, string>> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };

/** Throws ValueError. */
export function parseJsonPath(text: string): JsonPath {
  if (text.length > PATH_LENGTH_MAX) {
    throw new ValueError(`a JSON path may have at most ${PATH_LENGTH_MAX} characters`);
  }
  return new PathParser(text).path();
}

class PathParser {
  private at = 0;

  constructor(private readonly text: string) {}

  path(): JsonPath {
    const lax = this.match(/(?:lax|strict)(?=\s)/iy)?.toLowerCase() === 'lax';
    this.require('$');
    const steps = this.steps();
    if (this.match(/$/y) === undefined) throw this.expected('a dot, a [ or the end');
    return { lax, steps };
  }

  private steps(): Step[] {
    const steps: Step[] = [];
    for (;;) {
      if (this.take('..')) steps.push({ kind: 'descendants' }, this.afterDot());
      else if (this.take('.')) steps.push(this.afterDot());
      else if (this.take('[')) steps.push(this.afterBracket());
      else return steps;
    }
  }

  private afterDot(): Step {
    if (this.take('[')) return this.afterBracket();
    if (this.take('*')) return { kind: 'children' };
    if (this.take('length()') || this.take('size()')) return { kind: 'length' };
    const name = this.quoted() ?? this.match(NAME);
    if (name === undefined) throw this.expected('a name');
    if (this.take('(')) throw this.fault(`calls ${name}(), but the only function is length()`);
    return { kind: 'members', keys: [name] };
  }

  private afterBracket(): Step {
    const step = this.selector();
    this.require(']');
    return step;
  }

  private selector(): Step {
    if (this.take('*')) return { kind: 'children' };
    if (this.take('?')) return { kind: 'filter', condition: this.disjunction() };
    const start = this.wholeNumber();
    if (this.take(':')) return { kind: 'slice', start, end: this.wholeNumber() };
    const keys = [start ?? this.key()];
    while (this.take(',')) keys.push(this.key());
    return { kind: 'members', keys };
  }

  private key(): string | number {
    const key = this.quoted() ?? this.wholeNumber();
    if (key === undefined) throw this.expected('a position or a name in quotes');
    return key;
  }

  private disjunction(): Condition {
    const parts = [this.conjunction()];
    while (this.take('||')) parts.push(this.conjunction());
    return { kind: 'or', parts };
  }

  private conjunction(): Condition {
    const parts = [this.test()];
    while (this.take('&&')) parts.push(this.test());
    return { kind: 'and', parts };
  }

  private test(): Condition {
    if (this.take('!')) return { kind: 'not', of: this.test() };
    if (this.take('(')) {
      const inner = this.disjunction();
      this.require(')');
      return inner;
    }
    const left = this.operand();
    const comparator = this.match(COMPARATOR) as Comparator | undefined;
    if (comparator) return { kind: comparator, left, right: this.operand() };
    if (left.kind === 'literal') throw this.expected('a comparison');
    return { kind: 'exists', operand: left };
  }

  private operand(): Operand {
    if (this.take('@')) return { kind: 'current', steps: this.steps() };
    if (this.take('$')) return { kind: 'root', steps: this.steps() };
    const digits = this.match(NUMBER);
    if (digits !== undefined) return { kind: 'literal', value: new JsonNumber(digits) };
    const word = [true, false, null].find((value) => this.take(String(value)));
    const value = word === undefined ? this.quoted() : word;
    if (value === undefined) throw this.expected('@, $ or a value');
    return { kind: 'literal', value };
  }

  private wholeNumber(): number | undefined {
    const digits = this.match(WHOLE_NUMBER);
    return digits === undefined ? undefined : Number(digits);
  }

  private quoted(): string | undefined {
    const unescape = (_: string, escape: string): string =>
      escape.length > 1
        ? String.fromCharCode(parseInt(escape.slice(1), 16))
        : (ESCAPED[escape] ?? escape);
    return this.match(QUOTED)
      ?.slice(1, -1)
      .replace(/\\(u[\da-fA-F]{4}|.)/gs, unescape);
  }

  private match(pattern: RegExp): string | undefined {
    this.skipSpace();
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0];
    this.at += found?.length ?? 0;
    return found;
  }

  private take(token: string): boolean {
    this.skipSpace();
    const found = this.text.startsWith(token, this.at);
    if (found) this.at += token.length;
    return found;
  }

  private require(token: string): void {
    if (!this.take(token)) throw this.expected(token);
  }

  private skipSpace(): void {
    while (/\s/.test(this.text.charAt(this.at))) this.at++;
  }

  private expected(what: string): ValueError {
    return this.fault(`needs ${what} at character ${this.at + 1}`);
  }

  private fault(what: string): ValueError {
    return new ValueError(`the JSON path ${quote(this.text)} ${what}`);
  }
}
