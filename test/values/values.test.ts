import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeRow, writeRow } from '../../src/values/binary.js';
import { ByteWriter } from '../../src/values/bytes.js';
import {
  civilFromDays,
  daysFromCivil,
  FIRST_DAY,
  isoWeekday,
  LAST_DAY,
} from '../../src/values/calendar.js';
import * as exact from '../../src/values/exact.js';
import { DESCENDING, integerKey, KEY_END, readIntegerKey, valueKey } from '../../src/values/key.js';
import { BIGINT } from '../../src/values/types.js';
import { compareValues, type Exact } from '../../src/values/value.js';
import { Zone } from '../../src/values/zone.js';
import { sqlType, valueOf } from '../support/arbitraries.js';
import { SEED } from '../support/scratch.js';

fc.configureGlobal({ seed: SEED, numRuns: 2000 });

const typedPair = sqlType.chain((type) =>
  fc.tuple(fc.constant(type), valueOf(type), valueOf(type)),
);
const order = (a: string, b: string) =>
  Math.sign(Buffer.compare(Buffer.from(a, 'latin1'), Buffer.from(b, 'latin1')));

test('keys sort as their values do, in both directions, and none is a prefix of another', () => {
  fc.assert(
    fc.property(typedPair, ([type, a, b]) => {
      const expected = Math.sign(compareValues(a, b));
      const [up, down] = [valueKey(type), valueKey(type, DESCENDING)];
      expect(order(up(a), up(b))).toBe(expected);
      expect(order(down(b), down(a))).toBe(expected);
      expect(up(a).startsWith(up(b))).toBe(expected === 0);
      expect(up(a) < KEY_END && down(a) < KEY_END).toBe(true);
    }),
  );
});

test('an integer key reads back', () => {
  fc.assert(
    fc.property(fc.maxSafeInteger(), (value) => {
      const key = integerKey(value);
      expect(readIntegerKey(`x${key}y`, 1)).toEqual([value, key.length + 1]);
    }),
  );
});

test('a stored row reads back', () => {
  fc.assert(
    fc.property(typedPair, ([, ...row]) => {
      const out = new ByteWriter(1);
      writeRow(out, row);
      expect(decodeRow(out.copy())).toEqual(row);
    }),
  );
});

test('the stored encodings stay as they are', () => {
  const out = new ByteWriter();
  writeRow(out, [null, true, 5, 300, -1, 2 ** 40, 2n ** 60n, 'é', Buffer.from([7]), [false]]);
  expect(out.view().toString('hex')).toBe(
    '0a00021503ac020401054270000000000000061331313532393231353034363036383436393736' +
      '0702c3a9080107090101',
  );
  const hex = (key: string) => Buffer.from(key, 'latin1').toString('hex');
  expect([0, 256, -1].map((value) => hex(integerKey(value)))).toEqual(['80', '820100', '7ffe']);
  expect(hex(valueKey({ kind: 'VARCHAR' })('a\0'))).toBe('0361010100');
});

test('exact arithmetic agrees with bigint, and gives each value in one form', () => {
  const whole = valueOf(BIGINT).filter((value) => value !== null) as fc.Arbitrary<Exact>;
  fc.assert(
    fc.property(whole, whole, (a, b) => {
      const [x, y] = [BigInt(a), BigInt(b)];
      expect(exact.add(a, b)).toBe(exact.narrow(x + y));
      expect(exact.subtract(a, b)).toBe(exact.narrow(x - y));
      expect(exact.multiply(a, b)).toBe(exact.narrow(x * y));
      if (y === 0n) return;
      expect(exact.divide(a, b)).toBe(exact.narrow(x / y));
      expect(exact.remainder(a, b)).toBe(exact.narrow(x % y));
      expect(exact.divideRounded(a, b)).toBe(
        exact.narrow((2n * x + (x < 0n === y < 0n ? y : -y)) / (2n * y)),
      );
    }),
  );
});

test("the calendar agrees with JavaScript's", () => {
  fc.assert(
    fc.property(fc.integer({ min: FIRST_DAY, max: LAST_DAY }), (days) => {
      const date = new Date(days * 86_400_000);
      const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()];
      expect(civilFromDays(days)).toEqual({ year, month, day });
      expect(daysFromCivil(year, month, day)).toBe(days);
      expect(isoWeekday(days) % 7).toBe(date.getUTCDay());
    }),
    { numRuns: 20_000 },
  );
});

describe('a zone', () => {
  const at = (text: string) => Date.parse(`${text}Z`);

  test.each([
    ['Europe/Berlin', '2024-04-01T00:00', '2024-03-31T22:00'],
    ['Europe/Berlin', '2024-03-31T02:30', '2024-03-31T01:00'],
    ['Europe/Berlin', '2024-10-27T02:30', '2024-10-27T01:30'],
    ['Europe/Berlin', '2024-10-27T02:00', '2024-10-27T00:00'],
    ['Asia/Kathmandu', '2024-01-01T00:00', '2023-12-31T18:15'],
    ['Australia/Lord_Howe', '2024-04-07T01:45', '2024-04-06T15:15'],
    ['Pacific/Apia', '2011-12-31T00:00', '2011-12-30T10:00'],
  ])('%s is done with %s at %s UTC', (name, local, instant) => {
    expect(new Zone(name).lastReaching(at(local))).toBe(at(instant));
  });
});
