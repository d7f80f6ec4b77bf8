import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ValueError } from '../../src/errors.js';
import { generateReader } from '../../src/formats/json/fast-reader.js';
import { jsonValueReader, plainValueReader } from '../../src/formats/json/reader.js';
import { formatJson, parseJson } from '../../src/values/json/tree.js';
import { jsonObjectWriter } from '../../src/values/json/writer.js';
import { JSON_FORMAT as format } from '../../src/plan/relation.js';
import { ByteWriter } from '../../src/values/bytes.js';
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
    );
  } catch (error) {
    if (error instanceof ValueError) return error.message;
    throw error;
  }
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
        const schema = { columns: all.filter((_, index) => chosen & (1 << index)), format };
        const [fast, plain] = [jsonValueReader(schema), plainValueReader(schema)];
        for (const changes of variants) {
          const json = mutate(write(all, row), changes);
          // Adding zero hides the sign of -0.0, which no operator can see.
          const shown = (read: typeof fast) =>
            JSON.stringify(outcome(read, json), (_, value) =>
              typeof value === 'object' ? value : String(value),
            );
          expect(shown(fast), json.toString()).toBe(shown(plain));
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

test('usual records stay on the fast path', () => {
  const columns = [
    { name: 'userId', type: { kind: 'BIGINT' } },
    { name: 'at', type: { kind: 'TIMESTAMP', precision: 3 } },
    { name: 'tags', type: { kind: 'ARRAY', element: { kind: 'VARCHAR' } } },
  ] as Field[];
  const json = Buffer.from(
    ' { "other": {"a": [1, "\\n", null]}, "USERID" : -7, "at": "1970-01-01T00:00:01.5Z", "tags": ["é", null] }\r\n',
  );
  expect(generateReader({ columns, format })(json, 0, json.length)).toEqual([-7, 1500, ['é', null]]);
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
