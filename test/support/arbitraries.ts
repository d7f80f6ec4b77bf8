/** Random SQL types, and values of them. */
import fc from 'fast-check';
import { FIRST_DAY, LAST_DAY } from '../../src/values/calendar.js';
import { narrow, rangeOf } from '../../src/values/exact.js';
import type { SqlType } from '../../src/values/types.js';
import { mapOf, type Value } from '../../src/values/value.js';

const precision = fc.integer({ min: 0, max: 9 });
const PLAIN_KINDS = [
  'BOOLEAN',
  'TINYINT',
  'SMALLINT',
  'INTEGER',
  'BIGINT',
  'FLOAT',
  'DOUBLE',
  'VARCHAR',
  'VARBINARY',
  'DATE',
];

const scalarType = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(...PLAIN_KINDS).map((kind) => ({ kind })) },
  fc.tuple(fc.integer({ min: 1, max: 38 }), fc.nat(38)).map(([digits, scale]) => ({
    kind: 'DECIMAL',
    precision: digits,
    scale: scale % (digits + 1),
  })),
  fc.record({ kind: fc.constantFrom('TIME', 'TIMESTAMP', 'TIMESTAMP_LTZ'), precision }),
) as fc.Arbitrary<SqlType>;

export const FIELD_NAMES = ['a', 'id', 'ids', 'Name', 'a longer name', 'größe', 'q"', '@'];

export const fieldsOf = (type: fc.Arbitrary<SqlType>) =>
  fc.uniqueArray(fc.record({ name: fc.constantFrom(...FIELD_NAMES), type }), {
    selector: ({ name }) => name,
    minLength: 1,
    maxLength: 4,
  });

export const sqlType = fc.letrec<{ type: SqlType }>((tie) => ({
  type: fc.oneof(
    { maxDepth: 2 },
    { weight: 6, arbitrary: scalarType },
    tie('type').map((element) => ({ kind: 'ARRAY', element })),
    fc.tuple(scalarType, tie('type')).map(([key, value]) => ({ kind: 'MAP', key, value })),
    fieldsOf(tie('type')).map((fields) => ({ kind: 'STRUCT', fields })),
  ) as fc.Arbitrary<SqlType>,
})).type;

function exactIn(min: bigint, max: bigint) {
  const clamped = (value: bigint) => (value < min ? min : value > max ? max : value);
  const nearPowers = fc.tuple(fc.bigInt(0n, 70n), fc.bigInt(-2n, 2n), fc.constantFrom(1n, -1n));
  return fc
    .oneof(
      fc.bigInt(min, max),
      nearPowers.map(([power, step, sign]) => clamped(sign * (2n ** power + step))),
    )
    .map(narrow);
}

function presentValue(type: SqlType): fc.Arbitrary<Value> {
  switch (type.kind) {
    case 'BOOLEAN':
      return fc.boolean();
    case 'FLOAT':
      return fc.float().map((value) => value + 0);
    case 'DOUBLE':
      return fc
        .oneof(
          fc.double(),
          fc.integer().map((value) => value / 1000),
        )
        .map((value) => value + 0);
    case 'VARCHAR':
      return fc.oneof(
        fc.string(),
        fc.string({
          unit: fc.constantFrom('\0', '\x01', 'a', '"', '\\', 'é', '\uffee', '😀'),
          maxLength: 60,
        }),
      );
    case 'VARBINARY':
      return fc.array(fc.constantFrom(0, 1, 2, 254, 255)).map((bytes) => Buffer.from(bytes));
    case 'DATE':
      return fc.integer({ min: FIRST_DAY, max: LAST_DAY });
    case 'TIME':
      return exactIn(0n, 86_400n * 10n ** BigInt(type.precision) - 1n);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const day = 86_400n * 10n ** BigInt(type.precision);
      return exactIn(BigInt(FIRST_DAY) * day, BigInt(LAST_DAY + 1) * day - 1n);
    }
    case 'ARRAY':
      return fc.array(valueOf(type.element), { maxLength: 3 });
    case 'MAP':
      return fc
        .array(fc.tuple(presentValue(type.key), valueOf(type.value)), { maxLength: 3 })
        .map(mapOf);
    case 'STRUCT':
      return fc.tuple(...type.fields.map((field) => valueOf(field.type)));
    default:
      return exactIn(...(rangeOf(type).map(BigInt) as [bigint, bigint]));
  }
}

export function valueOf(type: SqlType): fc.Arbitrary<Value> {
  return fc.option(presentValue(type), { freq: 8 });
}
