import fs from 'node:fs';
import fc from 'fast-check';
import { format, resolveConfig } from 'prettier';
import { expect, test } from 'vitest';
import { AGGREGATES } from '../../src/functions/aggregates.js';
import type { Help } from '../../src/functions/definition.js';
import { likeMatcher } from '../../src/functions/like.js';
import { SCALAR_GROUPS } from '../../src/functions/registry.js';
import { evaluate } from '../support/evaluate.js';
import { SEED } from '../support/scratch.js';
import { simulate, values } from '../support/simulate.js';

test.each(
  Object.values(SCALAR_GROUPS)
    .flat()
    .map(({ example }) => example),
)('the example %s', async (expression, result) => {
  expect(await evaluate(expression)).toBe(result);
});

test.each(AGGREGATES.map(({ example }) => example))(
  'the example %s',
  async (expression, result) => {
    const simulation = simulate();
    await simulation.deploy('CREATE STREAM numbers (n INT)');
    await simulation.append('numbers', values([{ n: 1 }, { n: 2 }, { n: 2 }, {}]));
    expect(await simulation.query(`SELECT ${expression} AS v FROM numbers`)).toEqual([
      `{"v":${result}}`,
    ]);
  },
);

test('docs/functions.md is what the definitions say (`npx vitest run -u` rewrites it)', async () => {
  const cell = (text: string) => text.replaceAll('|', '\\|');
  const table = (list: readonly Help[]) =>
    [
      '| Written | Meaning | Example |\n|---|---|---|',
      ...list.map(
        ({ usage, summary, example }) =>
          `| \`${cell(usage)}\` | ${cell(summary)} | \`${cell(example[0])}\` gives \`${example[1]}\` |`,
      ),
    ].join('\n');
  const file = `${import.meta.dirname}/../../docs/functions.md`;
  const [introduction] = fs.readFileSync(file, 'utf8').split('\n## ');
  const sections = Object.entries({ Aggregates: AGGREGATES, ...SCALAR_GROUPS }).map(
    ([title, list]) => `## ${title}\n\n${table(list)}`,
  );
  const page = await format([introduction, ...sections].join('\n\n'), {
    ...(await resolveConfig(file)),
    filepath: file,
  });
  await expect(page).toMatchFileSnapshot(file);
});

const table = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/ +==> /));

test.each(
  table(String.raw`
  1 + 2 * 3 - -4 ==> 11
  NOT FALSE AND FALSE OR TRUE ==> true
  NULL AND FALSE ==> false
  NULL OR FALSE ==> null
  FALSE AND 1 / 0 = 1 ==> false
  CASE WHEN TRUE THEN 1 ELSE 1 / 0 END ==> 1
  CASE 2 WHEN 1 THEN 'a' WHEN 2 THEN NULL ELSE 'c' END ==> null
  CASE WHEN NULL THEN 1 ELSE 2.5 END ==> 2.5
  COALESCE(NULL, 0, 1 / 0) ==> 0
  IF(1 > 2, 'a', 'b') || IFNULL(NULL, 'c') ==> "bc"
  1 IN (2, NULL) ==> null
  1 NOT IN (2, 1 + 2) ==> true
  1.0 IN (1, NULL) ==> true
  2 NOT BETWEEN 1 AND 2 ==> false
  NULL IS NOT DISTINCT FROM NULL ==> true
  1 = NULL IS NULL ==> true
  -9223372036854775808 + 1 ==> -9223372036854775807
  9007199254740993 = 9007199254740992 ==> false
  9007199254740993 * 3 / 3 - 9007199254740992 ==> 1
  0.1 + 0.2 ==> 0.3
  1.0 / 3 ==> 0.333333333333
  2 / 3.0 ==> 0.666667
  7.5 % 2 ==> 1.5
  0 * -5 ==> 0
  1e21 + 0 ==> 1000000000000000000000
  99999999999999999999999999999999999999 > 0.00000000000000000001 ==> true
  ROUND(-2.5e0) ==> -3
  ROUND(1250, -2) ==> 1300
  ROUND(9.99, 1) ==> 10.0
  SQRT(-1) = SQRT(-1) ==> true
  CAST(2.9 AS INT) + CAST(-2.9e0 AS INT) + CAST(' 1.9' AS INT) ==> 1
  CAST(2.345 AS DECIMAL(3, 2)) ==> 2.35
  CAST(0.1e0 AS DECIMAL(20, 19)) ==> 0.1000000000000000000
  CAST(2.5e7 AS VARCHAR) || ' ' || CAST(3e0 AS STRING) || ' ' || CAST(TRUE AS VARCHAR) ==> "2.5E7 3.0 TRUE"
  CAST(CAST('2020-01-01' AS TIMESTAMP(3)) AS VARCHAR) ==> "2020-01-01 00:00:00.000"
  CAST(TIMESTAMP '1969-12-31 23:59:59.9' AS DATE) ==> "1969-12-31"
  CAST(TIMESTAMP '2020-01-01 01:02:03.456' AS TIME(1)) ==> "01:02:03.4"
  CAST('a😀c' AS VARCHAR(2)) ==> "a😀"
  CAST(X'c3a9' AS VARCHAR) ==> "é"
  CAST(ARRAY['1', NULL] AS ARRAY<INT>) ==> [1,null]
  CAST(STRUCT(a := 1, b := MAP['k', 2]) AS VARCHAR) ==> "(1, {k=2})"
  TRY_CAST('x' AS INT) ==> null
  STRUCT(a := ARRAY[STRUCT(b := 7)]).a[1]->B ==> 7
  DATE '2020-01-01' < '2020-01-01 00:00:00.001' ==> true
  DATE '2020-03-01' - INTERVAL 1 DAY ==> "2020-02-29"
  INTERVAL '1' HOUR + DATE '2020-03-01' ==> "2020-03-01 01:00:00"
  NULLIF(7, 0.0) / 2 ==> 3
  EXTRACT(WEEK FROM DATE '2021-01-03') * 10 + EXTRACT(DOW FROM DATE '2021-01-03') ==> 531
  DATE_FORMAT(TIMESTAMP '2020-01-01 00:05:00.12', 'h:mm a ''o''''clock'' SSS') ==> "12:05 AM o'clock 120"
  'it''s' ==> "it's"
  'Z' < 'a' AND '￮' < '😀' ==> true
  SUBSTRING('hello', 0, 3) || SUBSTRING('hello', -2) || SUBSTRING('a😀c', 2, 1) ==> "hello😀"
  SUBSTRING('hello', 2, -1) ==> null
  POSITION('c' IN ('a😀c')) ==> 3
  TRIM('  a ') || TRIM('x' FROM 'xbx') || TRIM(LEADING FROM ' c ') ==> "abc "
  CONCAT('a', NULL) ==> null
  'a.c' LIKE 'a_c' AND 'abc' NOT LIKE 'a.c' AND '😀' LIKE '_' AND 'a\b' LIKE 'a\b' ==> true
`),
)('%s is %s', async (expression, result) => {
  expect(await evaluate(expression)).toBe(result);
});

test.each(
  table(`
  2147483647 + 1 ==> overflow: 2147483648 does not fit INTEGER
  ABS(-9223372036854775808) ==> does not fit BIGINT
  -9223372036854775808 / -1 ==> does not fit BIGINT
  1e0 / 0 ==> division by zero
  1.5 % 0 ==> division by zero
  CAST(UPPER('x') AS INT) ==> "X" is not a number
  CAST(100 + 28 AS TINYINT) ==> overflow: 128 does not fit TINYINT
  DATE '9999-12-31' + INTERVAL '1' DAY ==> outside the years 0000 to 9999
  REPEAT('ab', 9999999999999) ==> longer than 1000000 characters
  MAP[NULL, 1, 'a', 2] ==> the key of a MAP cannot be NULL
`),
)('%s fails with %s', async (expression, message) => {
  await expect(evaluate(expression)).rejects.toThrow(message);
});

test('LIKE agrees with a regular expression', () => {
  const over = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  const property = fc.property(over('a', 'b', '\n'), over('a', 'b', '%', '_'), (text, pattern) => {
    const expression = new RegExp(`^${pattern.replaceAll('%', '.*').replaceAll('_', '.')}$`, 's');
    return likeMatcher(pattern)(text) === expression.test(text);
  });
  fc.assert(property, { seed: SEED, numRuns: 5000 });
  // With backtracking this would not end.
  expect(likeMatcher(`${'%a'.repeat(50)}%b`)('a'.repeat(100_000))).toBe(false);
});

test('long lists and chains compile', async () => {
  const many = (count: number, item: (index: number) => string, separator: string) =>
    Array.from({ length: count }, (_, index) => item(index)).join(separator);
  expect(await evaluate(`8999 IN (${many(9000, String, ', ')})`)).toBe('true');
  expect(await evaluate(many(3000, (index) => `${index} = 2999`, ' OR '))).toBe('true');
  expect(
    await evaluate(`CASE 2999 ${many(3000, (index) => `WHEN ${index} THEN ${index}`, ' ')} END`),
  ).toBe('2999');
});
