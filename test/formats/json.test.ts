import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ValueError } from '../../src/errors.js';
import { generateLayoutReader, generateReader } from '../../src/formats/json/fast-reader.js';
import { layoutOf } from '../../src/formats/json/layout.js';
import { jsonValueReader, plainValueReader } from '../../src/formats/json/reader.js';
import { formatJson, parseJson } from '../../src/values/json/tree.js';
import { jsonObjectWriter } from '../../src/values/json/writer.js';
import { JSON_FORMAT as format } from '../../src/plan/relation.js';
import { ByteWriter } from '../../src/values/bytes.js';
import { formatScaled } from '../../src/values/exact.js';
import { withoutSpan } from '../../src/values/text-span.js';
import type { Field, SqlType } from '../../src/values/types.js';
import type { Row } from '../../src/values/value.js';
import { fieldsOf, sqlType, valueOf } from '../support/arbitraries.js';
import { SEED } from '../support/scratch.js';

fc.configureGlobal({ seed: SEED, numRuns: 1000 });

const typedRow = fieldsOf(sqlType).chain((columns) =>
  fc.tuple(fc.constant(columns), fc.tuple(...columns.map(({ type }) => valueOf(type)))),
);

function write(columns: Field[], row: Row) {
  const out = new ByteWriter(1);
  jsonObjectWriter(
    columns.map((column, index) => ({ ...column, index })),
    format,
  )(out, row);
  return out.copy();
}

/** Reads from the middle of a buffer whose other bytes could continue the JSON. */
function outcome(read: (bytes: Buffer, start: number, end: number) => Row, json: Buffer) {
  try {
    return read(
      Buffer.concat([Buffer.from('{"'), json, Buffer.from('1"}]} ')]),
      2,
      2 + json.length,
    ).map(withoutSpan);
  } catch (error) {
    if (error instanceof ValueError) return error.message;
    throw error;
  }
}

/** One that has seen enough of this record to have code for its layout. */
function readerUsedTo(schema: Parameters<typeof jsonValueReader>[0], json: Buffer) {
  const read = jsonValueReader(schema);
  for (let i = 0; i < 70; i++) read(json, 0, json.length);
  return read;
}

const SNIPPETS = [
  ...'{}[]",:.-+0e\\ \n\t\0',
  'null',
  'true',
  '1e2',
  '.0',
  '\\u00e9',
  '\\ud800',
  ',"ID":1',
  ',"a":2',
  'é',
  'Z',
  '99999999999999999999',
];
const edits = fc.array(
  fc.tuple(
    fc.nat(),
    fc.nat(2),
    fc.oneof(fc.constantFrom(...SNIPPETS), fc.uint8Array({ maxLength: 1 })),
  ),
  { maxLength: 3 },
);

function mutate(json: Buffer, changes: [number, number, string | Uint8Array][]) {
  return changes.reduce((bytes, [place, removed, inserted]) => {
    const at = place % (bytes.length + 1);
    return Buffer.concat([
      bytes.subarray(0, at),
      Buffer.from(inserted),
      bytes.subarray(at + removed),
    ]);
  }, json);
}

test('every row reads back as it was written, and is JSON', () => {
  fc.assert(
    fc.property(typedRow, ([columns, row]) => {
      const json = write(columns, row);
      expect(() => JSON.parse(json.toString())).not.toThrow();
      expect(outcome(jsonValueReader({ columns, format }), json)).toEqual(row);
    }),
  );
});

test('the generated reader agrees with the plain one, on damaged records and on any choice of columns', () => {
  fc.assert(
    fc.property(
      typedRow,
      fc.array(edits, { minLength: 8 }),
      fc.nat(15),
      ([all, row], variants, chosen) => {
        const columns = all.filter((_, index) => chosen & (1 << index));
        const schema = { columns, format, spans: [0, 2] };
        const [fast, learned, plain] = [
          jsonValueReader(schema),
          readerUsedTo(schema, write(all, row)),
          plainValueReader(schema),
        ];
        for (const changes of variants) {
          const json = mutate(write(all, row), changes);
          // Adding zero hides the sign of -0.0, which no operator can see.
          const shown = (read: typeof fast) =>
            JSON.stringify(outcome(read, json), (_, value) =>
              typeof value === 'object' ? value : String(value),
            );
          expect([shown(fast), shown(learned)], json.toString()).toEqual([
            shown(plain),
            shown(plain),
          ]);
        }
      },
    ),
  );
});

test('the parser takes exactly what JSON.parse takes', () => {
  fc.assert(
    fc.property(fc.json(), edits, (valid, changes) => {
      const text = mutate(Buffer.from(valid), changes).toString();
      const attempt = (parse: () => unknown) => {
        try {
          return JSON.stringify(parse()).replace(/\\ud[89a-f]\w\w/g, '\ufffd');
        } catch {
          return 'refused';
        }
      };
      expect(attempt(() => JSON.parse(formatJson(parseJson(text))))).toBe(
        attempt(() => JSON.parse(text)),
      );
    }),
    { numRuns: 5000 },
  );
});

test('a reader that knows a layout takes what JSON.parse takes, and reads the same', () => {
  const columns = [
    { name: 'id', type: { kind: 'BIGINT' } },
    { name: 'text', type: { kind: 'VARCHAR' } },
  ] as Field[];
  const record = fc.record({
    skipped: fc.string(),
    id: fc.nat({ max: 2 ** 50 }),
    other: fc.jsonValue({ maxDepth: 2 }),
    text: fc.string({ maxLength: 70 }),
  });
  fc.assert(
    fc.property(
      record,
      record,
      fc.constantFrom(0, 1),
      fc.array(edits, { minLength: 30, maxLength: 30 }),
      (first, next, indent, variants) => {
        const [sample, clean] = [first, next].map((each) =>
          Buffer.from(JSON.stringify(each, null, indent)),
        );
        const read = generateLayoutReader({ columns, format, spans: [1] }, layoutOf(sample)!);
        expect(outcome(read, clean)).toEqual([next.id, next.text]);
        for (const json of variants.map((changes) => mutate(clean, changes))) {
          const row = outcome((...args) => read(...args) ?? [], json);
          if (typeof row === 'string' || row.length === 0) continue;
          const { id, text } = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(json));
          expect(Number(row[0]), json.toString()).toBe(Number(id) + 0);
          if (typeof text === 'string') expect(row[1]).toBe(text.toWellFormed());
        }
      },
    ),
  );
});

test('a reader follows its records from one layout to another, and back', () => {
  const read = jsonValueReader({ columns: [{ name: 'a', type: { kind: 'INTEGER' } }], format });
  const layouts = [
    (n) => `{"a":${n},"b":1}`,
    (n) => `{ "b": 2, "A": ${n} }`,
    (n) => `{"a":3,"b":4,"a":${n}}`,
  ];
  for (let n = 0; n < 3000; n++)
    expect(outcome(read, Buffer.from(layouts[Math.floor(n / 500) % 3](n)))).toEqual([n]);
});

test('numbers and text are written as the plain functions write them', () => {
  const nearPowers = fc
    .tuple(fc.nat(15), fc.integer({ min: -1, max: 1 }))
    .map(([power, step]) => 10 ** power + step);
  const whole = fc.oneof(fc.maxSafeInteger(), fc.integer(), nearPowers);
  const text = fc
    .tuple(fc.nat(100), fc.string({ unit: 'binary', maxLength: 2 }), fc.string())
    .map(([count, ...rest]) => 'x'.repeat(count) + rest.join(''));
  fc.assert(
    fc.property(whole, fc.nat(18), text, (number, scale, string) => {
      const types = [
        { kind: 'BIGINT' },
        { kind: 'DECIMAL', precision: 38, scale },
        { kind: 'VARCHAR' },
      ];
      const json = write(types.map((type, index) => ({ name: 'abc'[index], type })) as Field[], [
        number,
        number,
        string,
      ]);
      expect(String(json)).toBe(
        `{"a":${number},"b":${formatScaled(number, scale)},"c":${JSON.stringify(string)}}`,
      );
    }),
  );
});

test('usual records stay on the fast path', () => {
  const columns = [
    { name: 'userId', type: { kind: 'BIGINT' } },
    { name: 'at', type: { kind: 'TIMESTAMP', precision: 3 } },
    { name: 'tags', type: { kind: 'ARRAY', element: { kind: 'VARCHAR' } } },
  ] as Field[];
  const json = Buffer.from(
    ' { "other": {"a": [1, "\\n", null]}, "USERID" : -7, "at": "1970-01-01T00:00:01.5Z", "tags": ["é", null] }\r\n',
  );
  expect(generateReader({ columns, format })(json, 0, json.length)).toEqual([
    -7,
    1500,
    ['é', null],
  ]);
});

const DECIMAL = { kind: 'DECIMAL', precision: 4, scale: 2 };
test.each([
  [{ kind: 'INTEGER' }, '8.0', 8],
  [{ kind: 'INTEGER' }, '"1e2"', 100],
  [{ kind: 'INTEGER' }, '8.5', 'a: "8.5" is not a whole number'],
  [{ kind: 'INTEGER' }, '""', 'a: "" is not a number'],
  [{ kind: 'INTEGER' }, 'true', 'a: expected INTEGER, found true'],
  [{ kind: 'INTEGER' }, '"bad", "a": 2', 2],
  [{ kind: 'BIGINT' }, '9007199254740993', 9007199254740993n],
  [{ kind: 'BIGINT' }, '1e999999999', 'a: overflow: "1e999999999" is too large'],
  [{ kind: 'BIGINT' }, '0e999999999', 0],
  [DECIMAL, '-1.005', -101],
  [DECIMAL, '99.995', 'a: overflow: 100.00 does not fit DECIMAL(4, 2)'],
  [{ kind: 'DOUBLE' }, '1e999', 'a: overflow: "1e999" does not fit DOUBLE'],
  [{ kind: 'VARCHAR' }, '1.50', '1.50'],
  [{ kind: 'VARCHAR' }, '{"b": [1, true]}', '{"b":[1,true]}'],
  [{ kind: 'VARCHAR', length: 2 }, '"😀😀😀"', 'a: a length of 3 does not fit VARCHAR(2)'],
  [{ kind: 'TIMESTAMP', precision: 0 }, '"1970/1/2 0:00+01"', 82_800],
  [{ kind: 'TIMESTAMP', precision: 0 }, '"1969-12-31 23:59:59.999"', -1],
  [
    { kind: 'TIMESTAMP', precision: 0 },
    '"2023-02-29 00:00:00"',
    'a: "2023-02-29 00:00:00" is not a date and time that exists',
  ],
  [
    { kind: 'ARRAY', element: { kind: 'STRUCT', fields: [{ name: 'b', type: DECIMAL }] } },
    '[{}, {"b": []}]',
    'a[2].b: expected DECIMAL(4, 2), found an array',
  ],
])('%j from %s', (type, json, expected) => {
  const read = outcome(
    jsonValueReader({ columns: [{ name: 'a', type: type as SqlType }], format }),
    Buffer.from(`{"a":${json}}`),
  );
  expect(Array.isArray(read) ? read[0] : read).toBe(expected);
});

test('nesting beyond the limit is refused, not a stack overflow', () => {
  const json = Buffer.from(`{"unread":${'['.repeat(100_000)}${']'.repeat(100_000)}}`);
  expect(outcome(jsonValueReader({ columns: [], format }), json)).toContain(
    'nested more than 200 deep',
  );
});
