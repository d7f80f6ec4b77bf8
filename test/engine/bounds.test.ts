/** State that time bounds stays flat, and one step of work stays small. */
import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { PARTIAL_MATCHES_MAX, ROWS_AHEAD_MAX, STEP_ENTRIES } from '../../src/limits.js';
import { simulate, values } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

const TIMED = "WITH ('timestamp' = 't', 'source.allow.latency.millis' = 1000)";
const INPUTS = `
  CREATE STREAM a (t BIGINT, k INT, g INT, v INT) ${TIMED};
  CREATE STREAM b (t BIGINT, k INT, g INT, v INT) ${TIMED};
  CREATE TABLE versions (t BIGINT, g INT PRIMARY KEY, v INT) ${TIMED};`;
const TTL = "QUERY WITH ('state.ttl.millis' = 5000, 'state.ttl.clock' = 'event')";

const range = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** Only while no task runs. */
function storedBytes({ folder }: Simulation) {
  const files = fs.readdirSync(folder.state).filter((name) => name.endsWith('.db'));
  return files.reduce((sum, name) => {
    const db = new Database(path.join(folder.state, name));
    const bytes = db.prepare('SELECT total(length(content)) FROM blocks').pluck().get();
    db.close();
    return sum + Number(bytes);
  }, 0);
}

describe('state is as large after ten times the input', () => {
  const AGGREGATES = 'COUNT(DISTINCT v) AS kinds, MAX(v) AS most, ARRAY_AGG(v) AS list';
  const grouped = (window: string, from = 'a') =>
    `SELECT k, window_start, window_end, ${AGGREGATES} FROM ${window.replace('(', `(${from}, `)} GROUP BY k, window_start, window_end`;
  const TUMBLE = 'TUMBLE(SIZE 7 SECONDS)';
  const HOP = 'HOP(SIZE 7 SECONDS, ADVANCE BY 1 SECOND)';
  const SESSION = 'SESSION(GAP 3 SECONDS)';
  const pattern = (within: string) => `SELECT * FROM a MATCH_RECOGNIZE (PARTITION BY k ORDER BY t
    MEASURES COUNT(*) AS n, SUM(x.v) AS total PATTERN (x+ y) ${within} DEFINE x AS v < 6, y AS v > PREV(v))`;
  const rank = (order: string, most: number) =>
    `SELECT k, t, v FROM a QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY ${order}) <= ${most}`;

  test.each(
    Object.entries({
      'tumbling windows': grouped(TUMBLE),
      'hopping windows': grouped(HOP),
      'cumulating windows': grouped('CUMULATE(SIZE 7 SECONDS, STEP 1 SECOND)'),
      sessions: grouped(SESSION),
      'early results of windows': `${grouped(HOP)} EMIT CHANGES`,
      'early results of sessions': `${grouped(SESSION)} EMIT CHANGES`,
      'an interval join':
        'SELECT a.v, b.t FROM a FULL JOIN b WITHIN 3 SECONDS ON a.k = b.k AND a.v > b.v',
      'a temporal join': 'SELECT a.t, x.v FROM a LEFT JOIN versions x ON a.g = x.g',
      'a window join': `SELECT x.k, y.most FROM (${grouped(TUMBLE)}) x FULL JOIN (${grouped(TUMBLE, 'b')}) y
      ON x.k = y.k AND x.window_start = y.window_start AND x.window_end = y.window_end`,
      'a window Top-N': `SELECT k, v FROM TUMBLE(a, SIZE 7 SECONDS)
      QUALIFY ROW_NUMBER() OVER (PARTITION BY k, window_start, window_end ORDER BY v DESC) <= 2`,
      'OVER with RANGE': `SELECT k, MAX(v) OVER (PARTITION BY k ORDER BY t RANGE INTERVAL '3' SECOND PRECEDING) AS most FROM a`,
      'OVER with ROWS on few keys':
        'SELECT g, MAX(v) OVER (PARTITION BY g ORDER BY t ROWS 20 PRECEDING) AS most FROM a',
      'a pattern with WITHIN': pattern("WITHIN INTERVAL '3' SECOND"),
      'a pattern with a TTL': `${pattern('')} ${TTL}`,
      'GROUP BY with a TTL': `SELECT k, ${AGGREGATES} FROM a GROUP BY k ${TTL}`,
      'DISTINCT with a TTL': `SELECT DISTINCT k, v FROM a ${TTL}`,
      'a regular join with a TTL': `SELECT a.v, b.t FROM a FULL JOIN b ON a.k = b.k AND a.v > b.v ${TTL}`,
      'a Top-N with a TTL': `${rank('v DESC', 2)} ${TTL}`,
      'the first row per key with a TTL': `${rank('t', 1)} ${TTL}`,
      'the last row per key with a TTL': `${rank('t DESC', 1)} ${TTL}`,
      'LAG with a TTL': `SELECT k, LAG(v) OVER (PARTITION BY k ORDER BY t) AS before FROM a ${TTL}`,
    }),
  )('%s', async (_, query) => {
    const simulation = simulate();
    await simulation.deploy(`${INPUTS} CREATE MATERIALIZED VIEW result AS ${query}`, {
      partitions: 2,
    });
    // Keys never come again, so whatever is kept per key shows. Each lap is the first, 14 seconds later.
    const sizes = [];
    for (const [first, laps] of [
      [0, 1],
      [1, 9],
    ]) {
      for (let lap = first; lap < first + laps; lap++) {
        const rows = range(280, (index) => {
          const count = 28_000 + 280 * lap + index;
          return { t: 50 * count, k: Math.floor(count / 4), g: index % 5, v: (index * 5) % 7 };
        });
        for (const partition of [0, 1])
          for (const topic of ['a', 'b', 'versions'])
            await simulation.append(
              topic,
              values(
                rows.filter(({ g }) => g % 2 === partition),
                partition,
              ),
            );
      }
      await simulation.run('once');
      sizes.push(storedBytes(simulation));
    }
    expect(await simulation.rows('SELECT * FROM sys.rejects')).toEqual([]);
    expect((await simulation.rows('SELECT * FROM result')).length).toBeGreaterThan(200);
    expect(sizes[1]).toBeLessThan(1.25 * sizes[0]);
  });
});

test('a TTL by event time goes on while one side of a join is quiet', async () => {
  const simulation = simulate();
  await simulation.deploy(
    `${INPUTS} CREATE MATERIALIZED VIEW result AS SELECT a.t, b.v FROM a LEFT JOIN b ON a.k = b.k ${TTL}`,
  );
  await simulation.append(
    'a',
    values([
      { t: 0, k: 1 },
      { t: 60_000, k: 2 },
    ]),
  );
  await simulation.run('once');
  await simulation.append(
    'b',
    values([
      { t: 60_000, k: 1, v: 7 },
      { t: 60_000, k: 2, v: 8 },
    ]),
  );
  await simulation.run('once');
  expect(await simulation.rows('SELECT * FROM result ORDER BY t')).toEqual([
    { t: 0, v: null },
    { t: 60_000, v: 8 },
  ]);
});

describe('a backfill in which one input runs far ahead', () => {
  const count = 2 * ROWS_AHEAD_MAX + 50_000;

  test.each([
    ['an interval join', 'b', 'SELECT a.t FROM a JOIN b WITHIN 1 SECOND ON a.g = b.g'],
    ['a temporal join', 'versions', 'SELECT a.t FROM a JOIN versions x ON a.g = x.g'],
  ])('pauses that input of %s, and then ends', async (_, other, query) => {
    const simulation = simulate();
    await simulation.deploy(`${INPUTS} CREATE STREAM result AS ${query}`);
    await simulation.append(
      'a',
      range(count, (t) => ({ value: `{"t":${t},"g":${t}}` })),
    );
    await simulation.append(
      other,
      values(range(count / 1000, (n) => ({ t: 1000 * n, g: 1000 * n }))),
    );
    await simulation.settle(({ stage }) => stage !== 1);
    expect(simulation.task('result.1.0').takeProgress().position).toBeLessThan(2 * ROWS_AHEAD_MAX);

    await simulation.run('final');
    expect(await simulation.rows('SELECT COUNT(*) AS n FROM result')).toEqual([
      { n: count / 1000 },
    ]);
  });

  test('also pauses for an input whose own processor is held up', async () => {
    const simulation = simulate();
    await simulation.deploy(`${INPUTS} CREATE STREAM copy AS SELECT * FROM b;
      CREATE STREAM result AS SELECT a.t FROM a JOIN copy c WITHIN 1 SECOND ON a.g = c.g`);
    const allButTheCopy = ({ processor }: { processor: string }) => processor !== 'copy';
    await simulation.settle(allButTheCopy);
    simulation.now += 3_600_000;
    await simulation.settle(allButTheCopy);
    await simulation.append(
      'a',
      range(count, (t) => ({ value: `{"t":${t},"g":${t}}` })),
    );
    await simulation.settle(allButTheCopy);
    expect(simulation.task('result.1.0').takeProgress().position).toBeLessThan(2 * ROWS_AHEAD_MAX);
  });

  test('does not wait for an input that has ended far behind', async () => {
    const simulation = simulate();
    await simulation.deploy(
      `${INPUTS} CREATE STREAM result AS SELECT a.t FROM a JOIN b WITHIN 1 SECOND ON a.g = b.g`,
    );
    await simulation.append(
      'a',
      range(count, (t) => ({ value: `{"t":${t},"g":${t}}` })),
    );
    await simulation.append('b', values([{ t: 0, g: 7 }]));
    await simulation.run('once');
    expect(await simulation.rows('SELECT * FROM result')).toEqual([{ t: 7 }]);
    expect(storedBytes(simulation)).toBeLessThan(200_000);
  });
});

describe('one row that calls for many steps of work goes on from its cursor after a crash', () => {
  const many = STEP_ENTRIES + 500;
  const sum = (many * (many - 1)) / 2;

  test.each(
    Object.entries({
      'a regular join': 'SELECT a.v FROM a LEFT JOIN b ON a.k = b.k WHERE b.k IS NOT NULL',
      'an interval join': 'SELECT a.v FROM a JOIN b WITHIN 1 MINUTE ON a.k = b.k',
      'the padding of an interval join':
        'SELECT a.v FROM a LEFT JOIN b WITHIN 1 MINUTE ON a.k = b.v',
      'ties in a Top-N': 'SELECT v FROM a QUALIFY RANK() OVER (PARTITION BY k ORDER BY g) = 1',
      'peers in a frame': `SELECT v + COUNT(*) OVER (PARTITION BY k ORDER BY t RANGE INTERVAL '1' SECOND PRECEDING) - ${many} AS v FROM a`,
      UNNEST: `SELECT n - 1 AS v FROM b CROSS JOIN UNNEST(SPLIT(REPEAT(',', ${many} - k), ',')) WITH ORDINALITY AS u (piece, n)`,
    }),
  )('%s', async (_, query) => {
    const simulation = simulate({ crashes: true, cacheBytes: 500_000 });
    await simulation.deploy(`${INPUTS} CREATE MATERIALIZED VIEW result AS ${query}`);
    await simulation.append('a', values(range(many, (v) => ({ t: 0, k: 1, g: 1, v }))));
    await simulation.run('once');
    await simulation.append('b', values([{ t: 0, k: 1 }]));
    await simulation.run('final');
    expect(
      await simulation.rows(
        'SELECT COUNT(*) AS n, COUNT(DISTINCT v) AS kinds, SUM(v) AS sum FROM result',
      ),
    ).toEqual([{ n: many, kinds: many, sum }]);
  });
});

test('a partition keeps its earliest partial matches, and the rows that would start more are named', async () => {
  const simulation = simulate();
  await simulation.deploy(`${INPUTS} CREATE STREAM result AS SELECT * FROM a MATCH_RECOGNIZE (ORDER BY t
    MEASURES FIRST(x.t) AS first PATTERN (x+ y) DEFINE x AS v = 0, y AS v = 1)`);
  const count = PARTIAL_MATCHES_MAX + 3;
  await simulation.append('a', values(range(count + 1, (t) => ({ t, v: t < count ? 0 : 1 }))));
  await simulation.run('final');
  expect(await simulation.rows('SELECT COUNT(*) AS n, MAX(first) AS last FROM result')).toEqual([
    { n: PARTIAL_MATCHES_MAX, last: PARTIAL_MATCHES_MAX - 1 },
  ]);
  expect(await simulation.rows('SELECT source_offset, error FROM sys.rejects')).toEqual(
    range(3, (index) => ({
      source_offset: PARTIAL_MATCHES_MAX + index,
      error: expect.stringContaining(`${PARTIAL_MATCHES_MAX}`),
    })),
  );
});

test('a complete match does not wait for an earlier one that cannot skip over it', async () => {
  const simulation = simulate();
  await simulation.deploy(`${INPUTS} CREATE STREAM result AS SELECT * FROM a MATCH_RECOGNIZE (ORDER BY t
    MEASURES x.t AS first PATTERN (x y*? z) DEFINE z AS z.v = x.v)`);
  const count = PARTIAL_MATCHES_MAX + 100;
  await simulation.append('a', values(range(count, (t) => ({ t, v: t === 0 ? 9 : 1 }))));
  await simulation.run('final');
  expect(await simulation.rows('SELECT COUNT(*) AS n FROM result')).toEqual([{ n: count - 2 }]);
  expect(await simulation.rows('SELECT * FROM sys.rejects')).toEqual([]);
});
