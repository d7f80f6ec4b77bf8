/** Each shortcut against the plain way to the same result. Those of JSON and the store are in their own suites. */
import fc from 'fast-check';
import { RE2JS } from 're2js';
import { expect, onTestFinished, test } from 'vitest';
import { nativeRegex } from '../../src/functions/native-regex.js';
import { Regex } from '../../src/functions/regex.js';
import { scalarFunction } from '../../src/functions/registry.js';
import { First } from '../../src/operators/first.js';
import { Change } from '../../src/operators/operator.js';
import { Gathering } from '../../src/operators/parts/gathering.js';
import { Rank } from '../../src/operators/rank.js';
import { RowVersions } from '../../src/operators/row-versions.js';
import { StateFile } from '../../src/state/state-file.js';
import { Store } from '../../src/state/store.js';
import { ByteWriter, newView } from '../../src/values/bytes.js';
import { TimePattern } from '../../src/values/time-pattern.js';
import { BIGINT } from '../../src/values/types.js';
import { readTopic } from '../support/records.js';
import { SEED, seeded } from '../support/scratch.js';
import { simulate, values } from '../support/simulate.js';

fc.configureGlobal({ seed: SEED, numRuns: 1000 });

test.each([0, 1, 2, 3])('a Top-1 gives the changes that the general ranking does (%i)', (run) => {
  const step = {
    table: 'top',
    function: 'ROW_NUMBER',
    limit: 1,
    retracts: false,
    latestFirst: run % 2 === 0,
    partitionBy: [{ index: 0, type: BIGINT }],
    orderBy: [{ index: 1, type: BIGINT, order: { descending: run < 2, nullsFirst: true } }],
    ties: [{ index: 2, type: BIGINT }],
  };
  const [quick, general] = [First, Rank].map((Operator) => {
    const random = seeded(10 * SEED + run);
    const store = new Store(new StateFile(''), () => 3000);
    onTestFinished(() => store.close());
    const turns: string[][] = [];
    const operator = new Operator(
      step,
      { tables: store, versions: new RowVersions(1) },
      (changes) => turns.at(-1)!.push(...changes.map((change) => JSON.stringify(change))),
    );
    for (let turn = 0; turn < 200; turn++) {
      turns.push([]);
      const row = () => [random(5 + turn), random(9) === 0 ? null : random(4), random(3)];
      operator.apply(
        Array.from(
          { length: random(30) },
          () => new Change(row(), 1, random(3), 0, random(2), random(2)),
        ),
      );
      operator.flush();
      store.spill();
    }
    return turns.map((changes) => changes.sort());
  });
  expect(quick).toEqual(general);
  expect(quick.flat().length).toBeGreaterThan(500);
});

test('text that is copied as bytes gives what text that is decoded does', async () => {
  const random = seeded(SEED);
  const text = () =>
    random(8) === 0 ? null : 'ab/c'.repeat(random(2) * random(40)) + 'ABC'[random(3)];
  const records = Array.from({ length: 400 }, (_, t) =>
    JSON.stringify({ t, k: text(), v: text(), w: text() }),
  );
  const queries = {
    copied: 'STREAM copied AS SELECT v, v AS again, w FROM a',
    keyed: "STREAM keyed WITH ('key.columns' = 'k') AS SELECT k, v FROM a WHERE v <> w",
    computed:
      "STREAM computed AS SELECT UPPER(v) AS u, COALESCE(v, w) AS c, ARRAY[v] AS l, w FROM a WHERE k LIKE '%A'",
    united: 'STREAM united AS SELECT t, v FROM a UNION ALL SELECT t, w FROM a',
    joined:
      'STREAM joined AS SELECT x.t, x.v, y.w FROM a x JOIN a y WITHIN 1 MILLISECOND ON x.k = y.k',
    grouped:
      'TABLE grouped AS SELECT k, MAX(v) AS most, COUNT(DISTINCT w) AS kinds FROM a GROUP BY k',
    latest: "TABLE latest WITH ('key.columns' = 'k') AS SELECT k, v FROM a",
    failing: 'STREAM failing AS SELECT v, CAST(w AS INTEGER) AS n FROM a',
  };
  const outcomes = [];
  // A string with an escape in it is never left as bytes.
  for (const respell of [
    (json) => json,
    (json) => json.replace(/[ABC]/g, (letter) => `\\u00${letter.charCodeAt(0).toString(16)}`),
  ]) {
    const simulation = simulate();
    const statements = Object.values(queries).map((query) => `CREATE ${query};`);
    await simulation.deploy(
      `CREATE STREAM a (t BIGINT, k VARCHAR, v VARCHAR, w VARCHAR) WITH ('timestamp' = 't'); ${statements.join('\n')}`,
    );
    await simulation.append(
      'a',
      records.map((json) => ({ value: respell(json) })),
    );
    await simulation.run('final');
    const outcome = [await simulation.rows('SELECT error FROM sys.rejects')];
    for (const name of Object.keys(queries))
      outcome.push(await simulation.rows(`SELECT * FROM ${name}`));
    outcome.push((await readTopic(simulation.log, 'keyed')).map(({ key }) => key));
    outcomes.push(outcome.map((rows) => rows.map((row) => JSON.stringify(row)).sort()));
  }
  expect(outcomes[0]).toEqual(outcomes[1]);
  expect(Math.min(...outcomes[0].map(({ length }) => length))).toBeGreaterThan(10);
});

test('DISTINCT aggregates that share their values count as each would alone', async () => {
  const random = seeded(SEED);
  const calls = [
    'COUNT(DISTINCT v) FILTER (WHERE f = 0)',
    'COUNT(DISTINCT v)',
    'SUM(DISTINCT v) FILTER (WHERE f > 0)',
    'COUNT(DISTINCT v) FILTER (WHERE f = 2)',
  ];
  const shapes = {
    changing: (list) => `SELECT g, ${list} FROM latest GROUP BY g`,
    sessions: (list) =>
      `SELECT g, window_start, ${list} FROM SESSION(a, GAP 8 MILLISECONDS) GROUP BY g, window_start, window_end`,
  };
  const statements = Object.entries(shapes).flatMap(([name, shape]) => [
    `CREATE TABLE ${name} AS ${shape(calls.map((call, index) => `${call} AS c${index}`).join())};`,
    ...calls.map(
      (call, index) => `CREATE TABLE ${name}${index} AS ${shape(`${call} AS c${index}`)};`,
    ),
  ]);
  const simulation = simulate({ cacheBytes: 5000 });
  await simulation.deploy(`CREATE STREAM a (t BIGINT, id INT, g INT, v INT, f INT) WITH ('timestamp' = 't');
    CREATE TABLE latest WITH ('key.columns' = 'id') AS SELECT id, g, v, f FROM a; ${statements.join('\n')}`);
  for (let round = 0; round < 4; round++) {
    await simulation.append(
      'a',
      values(
        Array.from({ length: 150 }, () => ({
          t: random(600),
          id: random(40),
          g: random(4),
          v: random(6),
          f: random(3),
        })),
      ),
    );
    await simulation.run(round < 3 ? 'once' : 'final');
  }
  for (const name of Object.keys(shapes)) {
    const order = name === 'sessions' ? 'g, window_start' : 'g';
    for (const index of calls.keys()) {
      const [shared, alone] = await Promise.all(
        [name, name + index].map((table) =>
          simulation.rows(`SELECT ${order}, c${index} FROM ${table} ORDER BY ${order}`),
        ),
      );
      expect(shared).toEqual(alone);
      expect(shared.length).toBeGreaterThan(3);
    }
  }
});

test('rows that hardly merge are passed on early, with the same totals and no tombstone between', async () => {
  const random = seeded(SEED);
  const keys = Array.from({ length: 60_000 }, (_, index) =>
    index < 15_000 ? index : random(20_000),
  );
  const expected = new Map<number, number>();
  for (const k of keys) expected.set(k, (expected.get(k) ?? 0) + 1);
  const simulation = simulate();
  await simulation.deploy(
    'CREATE STREAM a (k INTEGER); CREATE TABLE n AS SELECT k, COUNT(*) AS n FROM a GROUP BY k HAVING COUNT(*) <> 9',
  );
  for (const some of [keys.slice(0, 15_000), keys.slice(15_000)]) {
    await simulation.append('a', values(some.map((k) => ({ k }))));
    await simulation.settle();
  }
  const found = new Map<number, number>();
  for (const { key, value } of await readTopic(simulation.log, 'n')) {
    const { k } = JSON.parse(key!);
    if (value) found.set(k, JSON.parse(value).n);
    else expect(found.delete(k) && expected.get(k)).toBeGreaterThanOrEqual(9);
  }
  expect([...expected].filter(([k, n]) => found.get(k) !== (n === 9 ? undefined : n))).toEqual([]);
});

test('holding rows back is given up while they do not merge, and tried again later', () => {
  const gathering = new Gathering(10_000);
  const batchesUntilDue = (entriesPerBatch: number) => {
    let batches = 1;
    while (!gathering.isDue(500, batches * entriesPerBatch)) batches++;
    gathering.passed(batches * entriesPerBatch);
    return batches;
  };
  expect(new Array(243).fill(500).map(batchesUntilDue)).toEqual([
    20,
    ...new Array(240).fill(1),
    20,
    1,
  ]);
});

test('few rows are held back while they merge only with their neighbours', () => {
  const heldWhenDue = (entriesAfter: (rows: number) => number) => {
    const gathering = new Gathering(10_000);
    return [1, 2].map(() => {
      let rows = 100;
      while (!gathering.isDue(100, entriesAfter(rows))) rows += 100;
      gathering.passed(entriesAfter(rows));
      return entriesAfter(rows);
    });
  };
  expect(heldWhenDue((rows) => rows / 4)).toEqual([10_000, 1025]);
  expect(heldWhenDue((rows) => Math.floor(50 * Math.sqrt(rows)))).toEqual([10_000, 10_000]);
});

test("a pattern matches as RE2's does, wherever JavaScript's own is used for it", () => {
  const pieces = fc.constantFrom(
    ...'ab-.^$|()?*+ é',
    '(',
    ')',
    '(?:',
    '[ab]',
    '[^a]',
    '[a-c-]',
    '[?&]',
    '\\d',
    '\\W',
    '\\.',
    '\\s',
    '{2}',
    '{0,2}',
    '{1,}',
    '(a)',
    '(b*)',
    '[[:alpha:]]',
  );
  const texts = fc.array(fc.string({ unit: fc.constantFrom(...'aab1-.& \n\ré😀'), maxLength: 8 }), {
    minLength: 6,
  });
  let native = 0;
  fc.assert(
    fc.property(fc.string({ unit: pieces, maxLength: 7 }), texts, (pattern, some) => {
      let plain;
      try {
        plain = RE2JS.compile(pattern);
      } catch {
        return;
      }
      const regex = new Regex(pattern);
      if (nativeRegex(pattern)) native++;
      for (const text of some) {
        const matcher = plain.matcher(text);
        const isFound = matcher.find();
        expect(regex.test(text)).toBe(isFound);
        for (let group = 0; group <= regex.groupCount; group++)
          expect(regex.extract(text, group)).toBe(isFound ? matcher.group(group) : null);
      }
    }),
    { numRuns: 5000 },
  );
  expect(native).toBeGreaterThan(1000);
});

test('a pattern that could backtrack for long is left to RE2', () => {
  expect(['(a+)+$', '(a|aa)*$', '(?:a*){9}b'].map(nativeRegex)).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
  expect(nativeRegex(`${'a*'.repeat(10)}b`)!.textLengthMax).toBeLessThan(4);
  expect(nativeRegex('a?'.repeat(30) + 'a'.repeat(30))!.textLengthMax).toBeLessThan(0);
  expect(nativeRegex('[?&]id=([^&]*)')!.textLengthMax).toBeGreaterThan(900);
});

test('a time pattern that remembers its last text writes what a new one does', () => {
  const patterns = fc.constantFrom('yyyy-MM-dd', 'HH:mm', 'hh a ss', 'ss.SSS');
  const steps = fc.array(
    fc.oneof(fc.integer({ min: -999, max: 999 }), fc.integer({ min: -99_999, max: 99_999 })),
  );
  fc.assert(
    fc.property(patterns, fc.constantFrom(0, 3, 6), steps, (pattern, precision, moves) => {
      const used = new TimePattern(pattern);
      let time = 0;
      for (const move of moves)
        expect(used.format((time += move), precision)).toBe(
          new TimePattern(pattern).format(time, precision),
        );
    }),
  );
});

test('SPLIT_INDEX gives the piece that splitting all of the text does', () => {
  const pieceOf = scalarFunction('SPLIT_INDEX')!.implement({});
  const text = (maxLength) =>
    fc.string({ unit: fc.constantFrom('a', '/'), minLength: 1, maxLength });
  fc.assert(
    fc.property(text(12), text(2), fc.nat(6), (value, separator, index) => {
      expect(pieceOf(value, separator, index)).toBe(value.split(separator)[index] ?? null);
    }),
  );
});

test('bytes that are copied by words arrive as they were', () => {
  const source = Buffer.from(Array.from({ length: 520 }, (_, index) => index * 7));
  const out = new ByteWriter(1);
  for (let count = 0; count < 500; count++) {
    const start = count % 5;
    out.reset().byte(1);
    out.appendWords(newView(source), start, start + count);
    expect(
      out
        .view()
        .subarray(1)
        .equals(source.subarray(start, start + count)),
    ).toBe(true);
  }
});
