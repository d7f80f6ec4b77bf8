import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { messageOf, type WeirError } from '../../src/errors.js';
import { ROOT } from '../support/weir.js';
import { simulate, values } from '../support/simulate.js';

const TICKS = 'CREATE STREAM ticks (k VARCHAR, n INT);';

async function deployed(code: string, sql = '') {
  const simulation = simulate();
  simulation.write('functions/own.js', code);
  await simulation.deploy(TICKS + sql);
  return simulation;
}

const failureOf = (work: Promise<unknown>) =>
  work.then(
    () => 'no failure',
    (error: WeirError) => `${messageOf(error)} ${error.hint}`,
  );

describe('a dropped-in function', () => {
  const CODE = `
    const typer = (...types) => { if (types.includes('BOOLEAN')) throw new Error('no truths'); return 'VARCHAR'; };
    export const one = { typer, evaluate: (a) => String(a) };
    export const two = { typer, evaluate: (a, b) => [a, b].join() };
    export const three = { typer, evaluate: (a, b, c) => [a, b, c].join() };
    export const many = { typer, evaluate: (first, ...rest) => first + rest.length };
    export const same = { typer: (type) => type, evaluate: (value) => value };
    export const lower = { typer, evaluate: (_) => 'own' };`;

  test('takes one, two, three or any number of arguments, and NULL', async () => {
    const simulation = await deployed(CODE);
    expect(
      await simulation.rows(
        "SELECT one(NULL) AS a, two(1, 'b') AS b, three(1, 2, 3) AS c, many('n', 1, 2, 3, 4) AS d",
      ),
    ).toEqual([{ a: 'null', b: '1,b', c: '1,2,3', d: 'n4' }]);
    expect(await failureOf(simulation.rows('SELECT two(1)'))).toContain(
      'two takes 2 arguments, not 1',
    );
    expect(await failureOf(simulation.rows('SELECT many()'))).toContain('at least 1 argument');
    expect(await failureOf(simulation.rows('SELECT one(TRUE)'))).toContain('no truths');
  });

  test.each([
    '9007199254740993',
    'CAST(1.50 AS DECIMAL(38, 20))',
    "DATE '1969-12-31'",
    "TIME '23:59:58.5'",
    "TIMESTAMP '2025-03-09 08:05:00.123'",
    "CAST('a' AS VARBINARY)",
    "MAP['a', ARRAY[1, NULL]]",
    "STRUCT(a := 1, b := 'x')",
  ])('gets %s, and gives it back unchanged', async (value) => {
    const simulation = await deployed(CODE);
    expect(await simulation.query(`SELECT same(${value}) AS v`)).toEqual(
      await simulation.query(`SELECT ${value} AS v`),
    );
  });

  test('does not shadow a built-in, and gets a warning', async () => {
    const simulation = await deployed(CODE);
    expect(simulation.notices).toEqual([expect.stringContaining('lower is a built-in function')]);
    expect(await simulation.rows("SELECT lower('A') AS a")).toEqual([{ a: 'a' }]);
  });
});

test('a function that throws, or returns the wrong type, rejects its row', async () => {
  const simulation = await deployed(
    `const results = [7, 'seven', 1.5, 2 ** 40, null, Promise.resolve(1), {}];
    export const pick = { typer: () => 'INTEGER NOT NULL', evaluate(n) { if (n in results) return results[n]; throw null; } };`,
    'CREATE STREAM picked AS SELECT pick(n) AS n FROM ticks',
  );
  await simulation.append('ticks', values([0, 1, 2, 3, 4, 5, 6, 7, 0].map((n) => ({ n }))));
  await simulation.run('once');
  expect(await simulation.rows('SELECT * FROM picked')).toEqual([{ n: 7 }, { n: 7 }]);
  expect((await simulation.rows('SELECT error FROM sys.rejects')).map(({ error }) => error))
    .toMatchInlineSnapshot(`
    [
      "pick returned the text "seven", which is not INTEGER",
      "pick returned the number 1.5, which is not INTEGER",
      "pick returned overflow: 1099511627776 does not fit INTEGER",
      "pick returned null, but its type is NOT NULL",
      "pick returned a Promise; only open may be async",
      "pick returned an Object, which is not INTEGER",
      "pick threw: null",
    ]
  `);
});

test.each([
  ['export const f = { evaluate: () => 1 }', 'f has no typer'],
  ['export const f = () => 1', 'must be a class or an object with the method evaluate'],
  [
    'export const f = { typer: () => "INT", accumulate() {} }',
    'no createAccumulator or getValue method',
  ],
  ['export const f = {', 'own.js:1:19'],
  ['import "left-out"', 'Install the package with npm'],
  ['throw new Error("at load")', 'threw: at load'],
])('the file %s is refused', async (code, message) => {
  expect(await failureOf(deployed(code))).toContain(message);
});

test('LANGUAGE JAVA is refused, with a page that is there', async () => {
  const sql =
    "CREATE FUNCTION f(n INT) RETURNS INT LANGUAGE JAVA WITH ('source.name' = 's', 'class.name' = 'a.F')";
  const message = await failureOf(simulate().deploy(sql));
  expect(message).toContain('LANGUAGE JAVA is not supported');
  expect(fs.readFileSync(`${ROOT}/${/docs\/\S+\.md/.exec(message)![0]}`, 'utf8')).toContain('Java');
});

test('new code takes effect in place, unless state depends on the old', async () => {
  const code = (step: number) =>
    `export const next = { typer: () => 'INT', evaluate: (n) => n + ${step} };`;
  const STATELESS = 'CREATE STREAM nexts AS SELECT next(n) AS n FROM ticks;';
  const STATEFUL =
    'CREATE TABLE highest AS SELECT k, MAX(n) AS n FROM ticks GROUP BY k; CREATE TABLE total AS SELECT SUM(next(n)) AS n FROM highest';
  const simulation = await deployed(code(1), STATELESS + STATEFUL);
  await simulation.append('ticks', values([{ n: 1 }]));
  await simulation.run('once');

  simulation.write('functions/own.js', `// A comment is no change.\n${code(1)}`);
  await simulation.deploy(TICKS + STATELESS + STATEFUL);
  simulation.write('functions/own.js', code(10));
  await expect(simulation.deploy(TICKS + STATELESS + STATEFUL)).rejects.toThrow(
    /^The processor total cannot keep its state: .*next/,
  );
  await simulation.deploy(TICKS + STATELESS + STATEFUL, { rebuild: ['total'] });
  await simulation.append('ticks', values([{ n: 2 }]));
  await simulation.run('once');
  expect(await simulation.rows('SELECT * FROM nexts')).toEqual([{ n: 2 }, { n: 12 }]);
  expect(await simulation.rows('SELECT * FROM total')).toEqual([{ n: 12 }]);
});

describe('built-in aggregates', () => {
  test('a distinct count and a percentile are near the truth, merged from several partitions', async () => {
    const simulation = simulate();
    await simulation.deploy(
      `${TICKS} CREATE TABLE summary AS
      SELECT k, APPROX_COUNT_DISTINCT(n) AS kinds, APPROX_PERCENTILE(n, 0.9) AS high FROM ticks GROUP BY k`,
      { partitions: 2 },
    );
    const sizes = [100, 3000, 50_000];
    for (const size of sizes) {
      const rows = Array.from({ length: size }, (_, n) => ({ k: String(size), n: n + 1 }));
      await simulation.append('ticks', [...values(rows, 0), ...values(rows, 1)]);
    }
    await simulation.run('once');
    const rows = await simulation.rows('SELECT * FROM summary ORDER BY kinds');
    expect(rows[0].kinds).toBe(100);
    for (const [index, size] of sizes.entries()) {
      expect(Math.abs(rows[index].kinds / size - 1)).toBeLessThan(0.025);
      expect(Math.abs(rows[index].high / (0.9 * size) - 1)).toBeLessThan(0.015);
    }
  });

  test('a variance keeps its digits beside a large mean, and after retractions', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE TABLE readings (id INT PRIMARY KEY, x DOUBLE);
      CREATE TABLE spread AS SELECT VAR_SAMP(x) AS variance FROM readings`);
    for (const xs of [
      [1e12, -3.3, 0.7],
      [1e9 + 1, 1e9 + 2, 1e9 + 3],
    ]) {
      await simulation.append('readings', values(xs.map((x, id) => ({ id, x }))));
      await simulation.run('once');
    }
    expect((await simulation.rows('SELECT * FROM spread'))[0].variance).toBeCloseTo(1, 6);
  });
});
