import { quote, ValueError } from '../errors.js';
import { characterCount } from '../values/text.js';
import { BOOLEAN, INTEGER, type SqlType, VARCHAR } from '../values/types.js';
import { type Exact, type MapEntry, mapOf, type Value } from '../values/value.js';
import {
  checking,
  checkLength,
  type Implementation,
  rememberLast,
  type ScalarFunction,
  takes,
  text,
  whole,
} from './definition.js';
import { Regex } from './regex.js';

const TEXTS: SqlType = { kind: 'ARRAY', element: VARCHAR };

const compile = (pattern: string): Regex => new Regex(pattern);

/** The `resolve` and `implement` of a function that takes text, a pattern and perhaps a group. */
function searching(
  returns: SqlType,
  search: (regex: Regex, value: string, group?: Exact) => Value,
  { takesGroup = false } = {},
): Pick<ScalarFunction, 'resolve' | 'implement'> {
  const resolve = takesGroup
    ? takes([text, text, whole], returns, { optional: 1 })
    : takes([text, text], returns);
  return {
    resolve: checking(resolve, { 1: compile }),
    implement() {
      const compiled = rememberLast(compile);
      return (value: string, pattern: string, group?: Exact) =>
        search(compiled(pattern), value, group);
    },
  };
}

function extract(regex: Regex, value: string, group: Exact = 0): Value {
  if (group < 0 || group > regex.groupCount) return null;
  return regex.extract(value, Number(group));
}

function extractAll(
  regex: Regex,
  value: string,
  group: Exact = Math.min(regex.groupCount, 1),
): Value {
  if (group < 0 || group > regex.groupCount) return null;
  return Array.from(regex.all(value), (match) => match.group(Number(group)));
}

function positionOfMatch(regex: Regex, value: string): number {
  const match = regex.first(value);
  return match ? characterCount(value.slice(0, match.start())) + 1 : 0;
}

/** Text to insert as it is, and the numbers of groups. */
type Replacement = readonly (string | number)[];

/** Each match costs a step per reference, even where the group is empty. */
const REPLACEMENT_GROUPS_MAX = 100;

function parseReplacement(replacement: string, regex: Regex): Replacement {
  const fault = (what: string): ValueError =>
    new ValueError(`the replacement ${quote(replacement)} ${what}`);
  const parts: (string | number)[] = [];
  let literal = '';
  for (const [token] of replacement.matchAll(/\\.?|\$(?:\d+|\{\w+\})?|[^\\$]+/gs)) {
    if (token === '\\' || token === '$')
      throw fault(`has a stray ${token}; write \\${token} for the character`);
    if (!token.startsWith('$')) {
      literal += token.startsWith('\\') ? token.slice(1) : token;
      continue;
    }
    const { group, rest } = readReference(token, regex);
    if (group === undefined) throw fault('names a group that the pattern does not have');
    parts.push(literal, group);
    literal = rest;
    if (parts.length > 2 * REPLACEMENT_GROUPS_MAX)
      throw fault(`names more than ${REPLACEMENT_GROUPS_MAX} groups`);
  }
  return [...parts, literal];
}

/** As in Java, `$12` is group 12 if there is one, and else group 1 and then a 2. */
function readReference(token: string, regex: Regex): { group?: number; rest: string } {
  if (token.startsWith('${')) return { group: regex.groupNamed(token.slice(2, -1)), rest: '' };
  let group: number | undefined;
  let end = 1;
  for (; end < token.length; end++) {
    const longer = (group ?? 0) * 10 + Number(token[end]);
    if (longer > regex.groupCount) break;
    group = longer;
  }
  return { group, rest: token.slice(end) };
}

function replaceAll(value: string, regex: Regex, replacement: Replacement): string {
  let result = '';
  let at = 0;
  for (const match of regex.all(value)) {
    result += value.slice(at, match.start());
    for (const part of replacement)
      result += typeof part === 'string' ? part : (match.group(part) ?? '');
    checkLength(result.length);
    at = match.end();
  }
  checkLength(result.length + value.length - at);
  return result + value.slice(at);
}

/** Plain text, which nearly every separator is, needs no regular expression. */
function splitterFor(separator: string): (value: string, piecesMax?: 2) => string[] {
  if (!/^[^\\^$.|?*+()[\]{}]+$/.test(separator)) {
    const regex = new Regex(separator);
    return (value, piecesMax) => regex.split(value, piecesMax);
  }
  return (value, piecesMax) => {
    const pieces = value.split(separator);
    if (piecesMax === undefined || pieces.length <= piecesMax) return pieces;
    return [pieces[0], pieces.slice(1).join(separator)];
  };
}

function implementTextToMap(): Implementation {
  const entrySplitter = rememberLast(splitterFor);
  const pairSplitter = rememberLast(splitterFor);
  return (value: string, betweenEntries: string = ',', afterKey: string = '=') => {
    const pieces = entrySplitter(betweenEntries)(value);
    while (pieces.at(-1) === '') pieces.pop();
    const entries = pieces.map((piece): MapEntry => {
      const pair = pairSplitter(afterKey)(piece, 2);
      return [pair[0], pair.at(1) ?? null];
    });
    return mapOf(entries);
  };
}

export const REGEXP_FUNCTIONS: readonly ScalarFunction[] = [
  {
    names: ['REGEXP', 'REGEXP_LIKE'],
    usage: 'REGEXP(text, pattern), REGEXP_LIKE',
    summary:
      'Whether the pattern matches anywhere in the text. Patterns are in RE2 syntax, which has flags such as `(?i)` but no backreferences or lookaround.',
    example: [String.raw`REGEXP('gate B12', '[A-Z]\d+')`, 'true'],
    ...searching(BOOLEAN, (regex, value) => regex.test(value)),
  },
  {
    names: ['REGEXP_EXTRACT', 'REGEXP_SUBSTR'],
    usage: 'REGEXP_EXTRACT(text, pattern [, group]), REGEXP_SUBSTR',
    summary: 'The first match, or one of its groups. NULL if there is none.',
    example: [String.raw`REGEXP_EXTRACT('gate B12', '([A-Z])(\d+)', 2)`, '"12"'],
    ...searching(VARCHAR, extract, { takesGroup: true }),
  },
  {
    names: ['REGEXP_EXTRACT_ALL'],
    usage: 'REGEXP_EXTRACT_ALL(text, pattern [, group])',
    summary:
      'An array with one group of every match. The default is group 1, or the whole match if the pattern has no groups.',
    example: [String.raw`REGEXP_EXTRACT_ALL('B12 C7', '\d+')`, '["12","7"]'],
    ...searching(TEXTS, extractAll, { takesGroup: true }),
  },
  {
    names: ['REGEXP_COUNT'],
    usage: 'REGEXP_COUNT(text, pattern)',
    summary: 'The count of matches.',
    example: [String.raw`REGEXP_COUNT('B12 C7', '\d+')`, '2'],
    ...searching(INTEGER, (regex, value) => Array.from(regex.all(value)).length),
  },
  {
    names: ['REGEXP_INSTR'],
    usage: 'REGEXP_INSTR(text, pattern)',
    summary: 'Where the first match starts, from 1; or 0.',
    example: [String.raw`REGEXP_INSTR('B12', '\d')`, '2'],
    ...searching(INTEGER, positionOfMatch),
  },
  {
    names: ['REGEXP_SPLIT_TO_ARRAY'],
    usage: 'REGEXP_SPLIT_TO_ARRAY(text, pattern)',
    summary: 'An array of the pieces between matches.',
    example: ["REGEXP_SPLIT_TO_ARRAY('a, b;c', '[,;] *')", '["a","b","c"]'],
    ...searching(TEXTS, (regex, value) => regex.split(value)),
  },
  {
    names: ['REGEXP_REPLACE'],
    usage: 'REGEXP_REPLACE(text, pattern, replacement)',
    summary:
      'Replaces every match. In the replacement, `$1` and `${name}` stand for groups, and a backslash makes the next character plain.',
    example: [String.raw`REGEXP_REPLACE('B12', '(\D)(\d+)', '$2-$1')`, '"12-B"'],
    resolve(args, constants) {
      const [, pattern, replacement] = constants;
      const regex = typeof pattern === 'string' ? new Regex(pattern) : undefined;
      if (regex && typeof replacement === 'string') parseReplacement(replacement, regex);
      return takes([text, text, text], VARCHAR)(args, constants);
    },
    implement() {
      const prepared = rememberLast((pattern) => {
        const regex = new Regex(pattern);
        return {
          regex,
          parsed: rememberLast((replacement) => parseReplacement(replacement, regex)),
        };
      });
      return (value: string, pattern: string, replacement: string) => {
        const { regex, parsed } = prepared(pattern);
        return replaceAll(value, regex, parsed(replacement));
      };
    },
  },
  {
    names: ['STR_TO_MAP'],
    usage: 'STR_TO_MAP(text [, between entries [, after key]])',
    summary:
      'Splits text into a map. The separators are regular expressions, by default `,` and `=`.',
    example: ["STR_TO_MAP('a=1,b')", '{"a":"1","b":null}'],
    resolve: checking(
      takes([text, text, text], { kind: 'MAP', key: VARCHAR, value: VARCHAR }, { optional: 2 }),
      { 1: splitterFor, 2: splitterFor },
    ),
    implement: implementTextToMap,
  },
];
