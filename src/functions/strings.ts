import { remainder } from '../values/exact.js';
import { characterCount, sliceCharacters } from '../values/text.js';
import { BOOLEAN, INTEGER, VARCHAR } from '../values/types.js';
import type { Exact } from '../values/value.js';
import {
  checking,
  checkLength,
  joinChecked,
  rememberLast,
  type ScalarFunction,
  takes,
  text,
  whole,
} from './definition.js';
import { likeMatcher } from './like.js';
import { checkPatternLength } from './regex.js';

function substring(value: string, start: Exact, length: Exact = Infinity): string | null {
  if (length < 0) return null;
  const from = start < 0 ? characterCount(value) + Number(start) : Math.max(Number(start) - 1, 0);
  return from < 0 ? '' : sliceCharacters(value, from, from + Number(length));
}

function position(part: string, value: string, start: Exact = 1): number {
  if (start < 1) return 0;
  const at = value.indexOf(part, sliceCharacters(value, 0, Number(start) - 1).length);
  return at < 0 ? 0 : characterCount(value.slice(0, at)) + 1;
}

function overlay(
  value: string,
  part: string,
  start: Exact,
  length: Exact = characterCount(part),
): string | null {
  if (length < 0) return null;
  if (start < 1 || start > characterCount(value)) return value;
  const from = Number(start) - 1;
  return sliceCharacters(value, 0, from) + part + sliceCharacters(value, from + Number(length));
}

function translate(value: string, from: string, to: string): string {
  const replacements = Array.from(to);
  const table = new Map<string, string>();
  Array.from(from).forEach((character, index) => {
    if (!table.has(character)) table.set(character, replacements.at(index) ?? '');
  });
  return Array.from(value, (character) => table.get(character) ?? character).join('');
}

function trim(value: string, unwanted: string, left: boolean, right: boolean): string {
  const characters = Array.from(value);
  let start = 0;
  let end = characters.length;
  while (left && start < end && unwanted.includes(characters[start])) start++;
  while (right && end > start && unwanted.includes(characters[end - 1])) end--;
  return end - start === characters.length ? value : characters.slice(start, end).join('');
}

function trimming(names: string[], sides: string, result: string): ScalarFunction {
  return {
    names,
    usage: `${names[0]}(text [, characters]), TRIM(${sides} [characters] FROM text)`,
    summary: 'Removes spaces, or any of the given characters.',
    example: [`TRIM(${sides} '*' FROM '*a*')`, result],
    resolve: takes([text, text], VARCHAR, { optional: 1 }),
    implement:
      () =>
      (value: string, unwanted: string = ' ') =>
        trim(value, unwanted, sides !== 'TRAILING', sides !== 'LEADING'),
  };
}

function padding(name: string, side: 'left' | 'right', result: string): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(text, length [, filler])`,
    summary: `Fills on the ${side} up to the length, or cuts to it.`,
    example: [`${name}('7', 3, '0')`, result],
    resolve: takes([text, whole, text], VARCHAR, { optional: 1 }),
    implement:
      () =>
      (value: string, length: Exact, filler: string = ' ') => {
        if (length < 0 || filler === '') return null;
        checkLength(Number(length));
        const missing = Number(length) - characterCount(value);
        if (missing <= 0) return sliceCharacters(value, 0, Number(length));
        const repeats = Math.ceil(missing / characterCount(filler));
        const fill = sliceCharacters(filler.repeat(repeats), 0, missing);
        return side === 'left' ? fill + value : value + fill;
      },
  };
}

export const STRINGS: readonly ScalarFunction[] = [
  {
    names: ['||', 'CONCAT'],
    usage: 'text || text, CONCAT(text, ...)',
    summary: 'Joins text.',
    example: ["'SFO' || '-' || 'JFK'", '"SFO-JFK"'],
    resolve: takes([text], VARCHAR, { repeats: true }),
    implement:
      () =>
      (...parts: string[]) =>
        parts.join(''),
    inline: (args) => args.join(' + '),
  },
  {
    names: ['CONCAT_WS'],
    usage: 'CONCAT_WS(separator, text, ...)',
    summary: 'Joins text with a separator, skipping NULLs.',
    example: ["CONCAT_WS('/', 'a', NULL, 'b')", '"a/b"'],
    takesNulls: true,
    resolve: takes([text, text], VARCHAR, { repeats: true }),
    implement:
      () =>
      (separator: string | null, ...parts: (string | null)[]) =>
        separator === null
          ? null
          : joinChecked(
              parts.filter((part) => part !== null),
              separator,
            ),
  },
  {
    names: ['LIKE'],
    usage: "text [NOT] LIKE pattern [ESCAPE 'c']",
    summary: '`%` matches any text and `_` one character. There is no default escape.',
    example: ["'50%' LIKE '_0!%' ESCAPE '!'", 'true'],
    resolve: checking(takes([text, text, text], BOOLEAN, { optional: 1 }), {
      1: checkPatternLength,
    }),
    implement() {
      // The grammar allows only a literal as the escape, so it is the same on every call.
      let escape: string | undefined;
      const matcher = rememberLast((pattern) => likeMatcher(pattern, escape));
      return (value: string, pattern: string, escapeCharacter?: string) => {
        escape = escapeCharacter;
        return matcher(pattern)(value);
      };
    },
  },
  {
    names: ['UPPER', 'UCASE'],
    usage: 'UPPER(text), UCASE',
    summary: 'In upper case.',
    example: ["UPPER('café')", '"CAFÉ"'],
    resolve: takes([text], VARCHAR),
    implement: () => (value: string) => value.toUpperCase(),
  },
  {
    names: ['LOWER', 'LCASE'],
    usage: 'LOWER(text), LCASE',
    summary: 'In lower case.',
    example: ["LOWER('CAFÉ')", '"café"'],
    resolve: takes([text], VARCHAR),
    implement: () => (value: string) => value.toLowerCase(),
  },
  {
    names: ['INITCAP'],
    usage: 'INITCAP(text)',
    summary: 'Each word with a capital, and the rest of it in lower case.',
    example: ["INITCAP('new YORK')", '"New York"'],
    resolve: takes([text], VARCHAR),
    implement: () => (value: string) =>
      value.replace(
        /([\p{L}\p{N}])([\p{L}\p{M}\p{N}]*)/gu,
        (_, first: string, rest: string) => first.toUpperCase() + rest.toLowerCase(),
      ),
  },
  {
    names: ['CHAR_LENGTH', 'CHARACTER_LENGTH', 'LENGTH', 'LEN'],
    usage: 'CHAR_LENGTH(text), CHARACTER_LENGTH, LENGTH, LEN',
    summary: 'The count of code points.',
    example: ["CHAR_LENGTH('a😀')", '2'],
    resolve: takes([text], INTEGER),
    implement: () => characterCount,
  },
  {
    names: ['SUBSTRING', 'SUBSTR'],
    usage: 'SUBSTRING(text, start [, length]), SUBSTRING(text FROM start [FOR length]), SUBSTR',
    summary: 'A part of the text. The first character is 1; a negative start counts from the end.',
    example: ["SUBSTRING('window' FROM 2 FOR 3)", '"ind"'],
    resolve: takes([text, whole, whole], VARCHAR, { optional: 1 }),
    implement: () => substring,
  },
  {
    names: ['LEFT'],
    usage: 'LEFT(text, length)',
    summary: 'The first characters.',
    example: ["LEFT('window', 3)", '"win"'],
    resolve: takes([text, whole], VARCHAR),
    implement: () => (value: string, length: Exact) =>
      length > 0 ? sliceCharacters(value, 0, Number(length)) : '',
  },
  {
    names: ['RIGHT'],
    usage: 'RIGHT(text, length)',
    summary: 'The last characters.',
    example: ["RIGHT('window', 3)", '"dow"'],
    resolve: takes([text, whole], VARCHAR),
    implement: () => (value: string, length: Exact) =>
      length > 0 ? sliceCharacters(value, -Number(length)) : '',
  },
  {
    names: ['POSITION', 'LOCATE'],
    usage: 'POSITION(part IN text), LOCATE(part, text [, start])',
    summary: 'Where the part first occurs, from 1; or 0.',
    example: ["POSITION('d' IN 'window')", '4'],
    resolve: takes([text, text, whole], INTEGER, { optional: 1 }),
    implement: () => position,
  },
  {
    names: ['INSTR'],
    usage: 'INSTR(text, part)',
    summary: 'POSITION, with the text first.',
    example: ["INSTR('window', 'x')", '0'],
    resolve: takes([text, text], INTEGER),
    implement: () => (value: string, part: string) => position(part, value),
  },
  {
    names: ['STARTSWITH', 'STARTS_WITH'],
    usage: 'STARTSWITH(text, part), STARTS_WITH',
    summary: 'Whether the text starts with the part.',
    example: ["STARTSWITH('window', 'win')", 'true'],
    resolve: takes([text, text], BOOLEAN),
    implement: () => (value: string, part: string) => value.startsWith(part),
  },
  {
    names: ['ENDSWITH', 'ENDS_WITH'],
    usage: 'ENDSWITH(text, part), ENDS_WITH',
    summary: 'Whether the text ends with the part.',
    example: ["ENDSWITH('window', 'win')", 'false'],
    resolve: takes([text, text], BOOLEAN),
    implement: () => (value: string, part: string) => value.endsWith(part),
  },
  trimming(['TRIM', 'BTRIM'], 'BOTH', '"a"'),
  trimming(['LTRIM'], 'LEADING', '"a*"'),
  trimming(['RTRIM'], 'TRAILING', '"*a"'),
  padding('LPAD', 'left', '"007"'),
  padding('RPAD', 'right', '"700"'),
  {
    names: ['REPLACE'],
    usage: 'REPLACE(text, part, replacement)',
    summary: 'Replaces every occurrence.',
    example: ["REPLACE('a-b-c', '-', '$&')", '"a$&b$&c"'],
    resolve: takes([text, text, text], VARCHAR),
    implement: () => (value: string, part: string, replacement: string) => {
      const pieces = part === '' ? ['', ...Array.from(value), ''] : value.split(part);
      checkLength(value.length + (pieces.length - 1) * (replacement.length - part.length));
      return pieces.join(replacement);
    },
  },
  {
    names: ['REPEAT'],
    usage: 'REPEAT(text, times)',
    summary: 'The text, several times over.',
    example: ["REPEAT('ab', 2)", '"abab"'],
    resolve: takes([text, whole], VARCHAR),
    implement: () => (value: string, times: Exact) => {
      checkLength(value.length * Number(times));
      return times > 0 && value !== '' ? value.repeat(Number(times)) : '';
    },
  },
  {
    names: ['REVERSE'],
    usage: 'REVERSE(text)',
    summary: 'The code points in the opposite order.',
    example: ["REVERSE('weir')", '"riew"'],
    resolve: takes([text], VARCHAR),
    implement: () => (value: string) => Array.from(value).reverse().join(''),
  },
  {
    names: ['OVERLAY'],
    usage: 'OVERLAY(text PLACING part FROM start [FOR length])',
    summary:
      'Puts the part in place of `length` characters, by default as many as it has. A start outside the text changes nothing.',
    example: ["OVERLAY('window' PLACING 'ter' FROM 4)", '"winter"'],
    resolve: takes([text, text, whole, whole], VARCHAR, { optional: 1 }),
    implement: () => overlay,
  },
  {
    names: ['TRANSLATE'],
    usage: 'TRANSLATE(text, from, to)',
    summary:
      'Replaces each character of `from` with the one at its place in `to`, or removes it if there is none.',
    example: ["TRANSLATE('1.234,5', ',.', '.')", '"1234.5"'],
    resolve: takes([text, text, text], VARCHAR),
    implement: () => translate,
  },
  {
    names: ['ASCII'],
    usage: 'ASCII(text)',
    summary: 'The code point of the first character, or 0 for empty text.',
    example: ["ASCII('abc')", '97'],
    resolve: takes([text], INTEGER),
    implement: () => (value: string) => value.codePointAt(0) ?? 0,
  },
  {
    names: ['CHR'],
    usage: 'CHR(code)',
    summary: 'The character with the code, taken modulo 256. A negative code gives empty text.',
    example: ['CHR(97)', '"a"'],
    resolve: takes([whole], VARCHAR),
    implement: () => (code: Exact) =>
      code < 0 ? '' : String.fromCharCode(Number(remainder(code, 256))),
  },
  {
    names: ['SPLIT'],
    usage: 'SPLIT(text, separator)',
    summary:
      'An array of the pieces between separators, empty ones included. An empty separator gives the characters.',
    example: ["SPLIT('a,,b', ',')", '["a","","b"]'],
    resolve: takes([text, text], { kind: 'ARRAY', element: VARCHAR }),
    implement: () => (value: string, separator: string) =>
      value === '' || separator === '' ? Array.from(value) : value.split(separator),
  },
  {
    names: ['SPLIT_INDEX'],
    usage: 'SPLIT_INDEX(text, separator, index)',
    summary: 'One piece of the split text, counted from 0; or NULL.',
    example: ["SPLIT_INDEX('a/b/c', '/', 1)", '"b"'],
    resolve: takes([text, text, whole], VARCHAR),
    implement: () => (value: string, separator: string, index: Exact) => {
      if (value === '' || index < 0) return null;
      if (separator === '') return index === 0 ? value : null;
      let start = 0;
      for (let skipped = 0; skipped < index; skipped++) {
        const found = value.indexOf(separator, start);
        if (found < 0) return null;
        start = found + separator.length;
      }
      const end = value.indexOf(separator, start);
      return value.slice(start, end < 0 ? value.length : end);
    },
  },
];
