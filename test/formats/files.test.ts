import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { messageOf } from '../../src/errors.js';
import { readRawLines, readRows } from '../../src/formats/files/rows.js';
import type { Column } from '../../src/plan/relation.js';
import { scratchFolder } from '../support/scratch.js';

const columns = [
  { name: 'town', type: { kind: 'VARCHAR' } },
  { name: 'n', type: { kind: 'INTEGER' } },
] as Column[];

async function read(content: string | Buffer, raw = false) {
  const file = path.join(scratchFolder(), 'data');
  fs.writeFileSync(file, content);
  const values = [];
  try {
    for await (const rows of raw
      ? readRawLines(file)
      : readRows(file, { columns, notice: () => {} })) {
      for (const { value } of rows) values.push(value.toString(raw ? 'latin1' : 'utf8'));
    }
  } catch (error) {
    return messageOf(error).replace(file, 'data');
  }
  return values;
}

const ROWS = ['{"town":"Köln, \\"Süd\\"","n":1}', '{"town":"007","n":null}'];
const CSV = 'town,n\n"Köln, ""Süd""",1\n007,\n';
const CLEAN = {
  lines: `${ROWS.join('\n')}\n`,
  array: `[${ROWS.join(',')}]`,
  indented: JSON.stringify(JSON.parse(`[${ROWS}]`), null, 2),
  csv: CSV,
};
const SAVED = {
  'as it is': (text: string) => text,
  'with a BOM and CRLF': (text: string) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'with CR': (text: string) => text.replaceAll('\n', '\r'),
  'with empty lines': (text: string) => `\n${text.replaceAll('\n', '\n\n')}\n  \n`,
  'in UTF-16': (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'in UTF-16BE with no BOM': (text: string) => Buffer.from(text, 'utf16le').swap16(),
};

for (const [form, text] of Object.entries(CLEAN)) {
  test.each(Object.entries(SAVED))(`${form} %s`, async (_, save) => {
    const rows = await read(save(text));
    expect(
      typeof rows === 'string' ? rows : rows.map((row) => JSON.stringify(JSON.parse(row))),
    ).toEqual(ROWS);
  });
}

test.each([
  ' TOWN ; N \n"Köln, ""Süd"""; 1 \n;\n007;',
  'town, n\n"Köln, ""Süd""", 1\n007, ',
  'sep=\t\ntown\tn\t\n"Köln, ""Süd"""\t1\t\n007\t\t',
])('CSV with another delimiter and an untidy header (%#)', async (text) => {
  expect(await read(text)).toEqual(ROWS);
});

test('a space after the delimiter is part of a text, unless the header has one too', async () => {
  expect(await read('n, town\n1, Oslo\n2, "a, b"')).toEqual([
    '{"n":1,"town":"Oslo"}',
    '{"n":2,"town":"a, b"}',
  ]);
  expect(await read('n,town\n1, Oslo')).toEqual(['{"n":1,"town":" Oslo"}']);
});

test('a CSV row of empty text is a row', async () => {
  expect(await read('town,n\n"",\n')).toEqual(['{"town":"","n":null}']);
});

test('objects and characters may lie across the pieces in which a file is read', async () => {
  const rows = Array.from({ length: 20_000 }, (_, n) =>
    JSON.stringify({ town: 'é😀\\"}'.repeat(n % 5), n }),
  );
  expect(await read(`[${rows}]`)).toEqual(rows);
});

test.each([
  ['{"n":1}\n{"n":2\n{"n":3}\n{"n":4}\n', 'data:3: malformed JSON: expected a comma or }'],
  ['{"n":1}\n{"town":"open}\n{"n":3}', 'data:2: malformed JSON: expected a closing quote'],
  ['{"n":1}\n7', 'data:2: expected a JSON object, found "7"'],
  ['[{"n":1},\n{"n":', 'data:2: the file ends inside this object'],
  ['[{"n":1}', 'the file ends before the ] of its array'],
  [`{"town":"${'x'.repeat(9_000_000)}"}`, 'larger than the limit'],
  ['town,n\na,1\nb\n', 'data:3: the row has 1 cells, but the header has 2'],
  ['town,n\n"a,1\n', 'malformed CSV'],
  ['a,1\nb,2\n', 'the first row must be a header'],
  ['town,Town\n', 'the header has "town" twice'],
  [Buffer.from('town,n\na,1\nKöln,2\n', 'latin1'), 'data:3: the text is not valid UTF-8'],
  [Buffer.from('1f8b0800', 'hex'), 'compressed with gzip'],
])('a file that cannot be read says where and why (%#)', async (content, message) => {
  expect(await read(content)).toContain(message);
});

test('raw lines keep their bytes', async () => {
  expect(await read(Buffer.from('\xef\xbb\xbf{oops\r\n\n\xff\0 \nlast', 'latin1'), true)).toEqual([
    '{oops',
    '\xff\0 ',
    'last',
  ]);
});
