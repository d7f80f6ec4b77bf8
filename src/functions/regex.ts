/** Regular expressions whose work grows only in proportion to the text. */
import { createRequire } from 'node:module';
import type * as Re2 from 're2js';
import { quote, ValueError } from '../errors.js';
import { type NativeRegex, nativeRegex } from './native-regex.js';

/** These two bound the cost of compiling a pattern, and of matching one character. */
const PATTERN_LENGTH_MAX = 4096;
const INSTRUCTIONS_MAX = 10_000;

/** Shorter text is cheap however it is searched, and is spared the cost of counting. */
const METERED_FROM_LENGTH = 256;
/** What the searches for all matches in one text may read together. */
const READS_FREE = 2_000_000;
const READS_PER_CHARACTER = 32;

export type Match = Pick<Re2.Matcher, 'start' | 'end' | 'group'>;

let library: typeof Re2 | undefined;

/** On first use, since most processes never need it. */
function re2(): typeof Re2 {
  return (library ??= createRequire(import.meta.url)('re2js') as typeof Re2);
}

export function checkPatternLength(pattern: string): void {
  if (pattern.length > PATTERN_LENGTH_MAX) {
    throw new ValueError(`a pattern may have at most ${PATTERN_LENGTH_MAX} characters`);
  }
}

/** Java's `\u00e9` is RE2's `\x{00e9}`. Other escapes are matched only to pass over them. */
function respellCodePoints(pattern: string): string {
  return pattern.replace(/\\Q.*?(?:\\E|$)|\\u([\da-fA-F]{4})|\\./gs, (escape, code?: string) =>
    code === undefined ? escape : `\\x{${code}}`,
  );
}

function explain(error: Re2.RE2JSSyntaxException): string {
  const part = error.getPattern() ?? '';
  if (/^\\[1-9k]/.test(part)) return 'has a backreference, which cannot be matched in linear time';
  if (/^\(\?<?[=!]/.test(part)) return 'has a lookahead or lookbehind, which is not supported';
  return `is not valid: ${error.getDescription()}${part === '' ? '' : ` at ${quote(part)}`}`;
}

function compile(pattern: string): Re2.RE2JS {
  checkPatternLength(pattern);
  const { RE2JS, RE2JSSyntaxException } = re2();
  const fault = (what: string): ValueError =>
    new ValueError(`the regular expression ${quote(pattern)} ${what}`);
  try {
    const compiled = RE2JS.compile(respellCodePoints(pattern));
    if (compiled.programSize() > INSTRUCTIONS_MAX) throw fault('repeats too much');
    return compiled;
  } catch (error) {
    throw error instanceof RE2JSSyntaxException ? fault(explain(error)) : error;
  }
}

/**
 * One search is linear, but a series need not be: `a*b|a` reads to the end of `aaaa…` for each
 * match. re2js reads text only through these two methods, so they can hold the series to a bound.
 */
class MeteredText extends String {
  private readsLeft: number;
  private readonly searches = new Map<string, { from: number; found: number }>();

  constructor(private readonly text: string) {
    super(text);
    this.readsLeft = READS_FREE + READS_PER_CHARACTER * text.length;
  }

  override charCodeAt(index: number): number {
    if (--this.readsLeft < 0) {
      throw new ValueError('the regular expression reads this text too many times over');
    }
    return this.text.charCodeAt(index);
  }

  override indexOf(part: string, from = 0): number {
    const last = this.searches.get(part);
    if (last && last.from <= from && (last.found < 0 || last.found >= from)) return last.found;
    const found = this.text.indexOf(part, from);
    this.searches.set(part, { from, found });
    return found;
  }
}

export class Regex {
  readonly groupCount: number;
  private readonly compiled: Re2.RE2JS;
  private readonly native?: NativeRegex;

  /** Throws ValueError for a pattern that is invalid or too large. */
  constructor(pattern: string) {
    this.compiled = compile(pattern);
    this.groupCount = this.compiled.groupCount();
    this.native = nativeRegex(pattern);
  }

  groupNamed(name: string): number | undefined {
    const groups = this.compiled.namedGroups();
    return Object.hasOwn(groups, name) ? groups[name] : undefined;
  }

  test(text: string): boolean {
    return (this.nativeFor(text) ?? this.compiled).test(text);
  }

  /** One group of the first match. */
  extract(text: string, group: number): string | null {
    const native = this.nativeFor(text);
    return (native ? native.exec(text)?.[group] : this.first(text)?.group(group)) ?? null;
  }

  private nativeFor(text: string): RegExp | undefined {
    return this.native && text.length <= this.native.textLengthMax
      ? this.native.expression
      : undefined;
  }

  first(text: string): Match | undefined {
    const matcher = this.compiled.matcher(text);
    return matcher.find() ? matcher : undefined;
  }

  /** Each match is valid only until the next. */
  *all(text: string): Generator<Match> {
    const input = text.length < METERED_FROM_LENGTH ? text : new MeteredText(text);
    const matcher = this.compiled.matcher(input as string);
    while (matcher.find()) yield matcher;
  }

  /** An empty match at either end of the text divides nothing. */
  split(text: string, piecesMax = Infinity): string[] {
    const pieces: string[] = [];
    let at = 0;
    for (const match of this.all(text)) {
      if (match.end() === 0 || match.start() === text.length) continue;
      pieces.push(text.slice(at, match.start()));
      at = match.end();
      if (pieces.length + 1 === piecesMax) break;
    }
    pieces.push(text.slice(at));
    return pieces;
  }
}
