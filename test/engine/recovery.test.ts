import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { changelogTopic, progressTopic, shuffleTopic } from '../../src/catalog/deployment.js';
import { COMPACTION_LAG_MS, DELETE_RETENTION_MS, STEP_ENTRIES } from '../../src/limits.js';
import { FencedError } from '../../src/log/log.js';
import { ViewKeeper } from '../../src/query/view-keeper.js';
import { planTasks } from '../../src/supervisor/task-specs.js';
import { Task } from '../../src/task/task.js';
import { readTopic } from '../support/records.js';
import { simulate, values } from '../support/simulate.js';
import { logger, type Simulation } from '../support/simulation.js';

const TOTALS =
  'CREATE STREAM ticks (k INT); CREATE MATERIALIZED VIEW totals AS SELECT k, COUNT(*) AS n FROM ticks GROUP BY k';
const keys = (count: number, from = 0) =>
  values(Array.from({ length: count }, (_, index) => ({ k: from + index })));
const summary = async (simulation: Simulation) =>
  (await simulation.rows('SELECT COUNT(*) AS keys, SUM(n) AS n FROM totals'))[0];

function fileIn(folder: string, pattern: RegExp) {
  return path.join(
    folder,
    fs.readdirSync(folder).find((name) => pattern.test(name))!,
  );
}

async function withTotals(count = 1000) {
  const simulation = simulate();
  await simulation.deploy(TOTALS);
  await simulation.append('ticks', keys(count));
  await simulation.run('once');
  return { simulation, stateFile: fileIn(simulation.folder.state, /\.2\.0\.db$/) };
}

function edit(file: string, sql: string) {
  const db = new Database(file);
  db.exec(sql);
  db.close();
}

describe('a state file', () => {
  test('that is in step is reused, and only the tail is replayed', async () => {
    const { simulation } = await withTotals();
    await simulation.append('ticks', keys(10));
    await simulation.start();
    for (let round = 0; round < 4; round++) await simulation.round();
    await simulation.start();
    await simulation.settle();
    const { replayedRecords, discarded } = simulation.task('totals.2.0').restored;
    expect(discarded).toBeUndefined();
    expect(replayedRecords).toBeGreaterThanOrEqual(10);
    expect(replayedRecords).toBeLessThan(20);
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 1010 });
  });

  const faults: [string, (file: string, simulation: Simulation) => unknown][] = [
    [
      'it is damaged',
      (file) =>
        fs.writeFileSync(file, 'not a database at all, but long enough to be taken for one'),
    ],
    ['it belongs to another task', (file) => edit(file, "UPDATE checkpoint SET owner = 'other'")],
    [
      'it lies outside the changelog',
      (file) => edit(file, 'UPDATE checkpoint SET next_offset = next_offset + 1'),
    ],
    ['it is too old', (_, simulation) => (simulation.now += DELETE_RETENTION_MS / 2 + 60_000)],
  ];
  test.each(faults)('is made again from the changelog when %s', async (reason, spoil) => {
    const { simulation, stateFile } = await withTotals();
    spoil(stateFile, simulation);
    await simulation.append('ticks', keys(1000));
    await simulation.settle();
    expect(simulation.task('totals.2.0').restored.discarded).toBe(reason);
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 2000 });
  });

  test.each([
    [
      'a changed value',
      (file: string) =>
        edit(
          file,
          "UPDATE blocks SET content = CAST(replace(content, x'11', x'12') AS BLOB) WHERE length(content) > 1000",
        ),
    ],
    [
      'zeroed pages',
      (file: string) => fs.writeFileSync(file, fs.readFileSync(file).fill(0, 6 * 4096, 9 * 4096)),
    ],
  ])('with %s is found out in use, and costs no result', async (_, spoil) => {
    const { simulation, stateFile } = await withTotals();
    spoil(stateFile);
    await simulation.append('ticks', keys(1000));
    await expect(simulation.run('once')).rejects.toThrow(/checksum|malformed/);
    await simulation.run('once');
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 2000 });
  });

  test('is rebuilt from a compacted changelog', async () => {
    const { simulation } = await withTotals(100);
    for (let i = 0; i < 3; i++) {
      await simulation.append('ticks', keys(100));
      await simulation.run('once');
    }
    simulation.now += COMPACTION_LAG_MS;
    await simulation.log.maintain();
    expect(
      await readTopic(simulation.log, changelogTopic(simulation.catalog.active[0], 1)),
    ).toHaveLength(101);

    fs.rmSync(simulation.folder.state, { recursive: true });
    await simulation.append('ticks', keys(100));
    await simulation.run('once');
    expect(await summary(simulation)).toEqual({ keys: 100, n: 500 });
  });
});

test('a task that has been replaced can commit nothing more', async () => {
  const simulation = simulate();
  await simulation.deploy('CREATE STREAM ticks (k INT); CREATE STREAM copy AS SELECT k FROM ticks');
  await simulation.append('ticks', keys(5));
  const [spec] = await planTasks(simulation.log, simulation.catalog, 'once');
  const zombie = await Task.open(
    { ...simulation.environment(), stateFolder: path.join(simulation.folder.root, 'other') },
    spec,
  );
  await simulation.run('once');
  await expect(zombie.turn()).rejects.toThrow(FencedError);
  zombie.close();
  expect(await simulation.rows('SELECT COUNT(*) AS n FROM copy')).toEqual([{ n: 5 }]);
});

describe('closing windows', () => {
  const WINDOWS = `CREATE STREAM ticks (k INT, t BIGINT) WITH ('timestamp' = 't');
    CREATE STREAM per_key AS SELECT k, COUNT(*) AS n FROM HOP(ticks, SIZE 2 MINUTES, ADVANCE BY 1 MINUTE) GROUP BY window_start, k;
    CREATE STREAM one_group AS SELECT COUNT(DISTINCT k) AS n FROM HOP(ticks, SIZE 2 MINUTES, ADVANCE BY 1 MINUTE) GROUP BY window_start`;
  const count = 2 * STEP_ENTRIES + 100;
  const ticks = (t: number) => values(Array.from({ length: count }, (_, k) => ({ k, t })));

  test('goes on from its cursor after a crash, within one group too', async () => {
    const simulation = simulate({ crashes: true, cacheBytes: 500_000 });
    await simulation.deploy(WINDOWS);
    await simulation.append('ticks', [...ticks(0), ...ticks(60_000)]);
    await simulation.run('final');
    expect(
      await simulation.rows(
        'SELECT n, COUNT(*) AS c, COUNT(DISTINCT k) AS d FROM per_key GROUP BY n ORDER BY n',
      ),
    ).toEqual([
      { n: 1, c: 2 * count, d: count },
      { n: 2, c: count, d: count },
    ]);
    expect(await simulation.rows('SELECT * FROM one_group')).toEqual([
      { n: count },
      { n: count },
      { n: count },
    ]);
  });

  test('purges their state, shrinks the file, and trims the shuffle', async () => {
    const simulation = simulate();
    await simulation.deploy(WINDOWS.replace('k INT', 'k VARCHAR'));
    await simulation.append(
      'ticks',
      values(Array.from({ length: count }, (_, k) => ({ k: String(k).padEnd(100), t: 0 }))),
    );
    await simulation.run('once');
    const file = fileIn(simulation.folder.state, /^per_key.*\.2\.0\.db$/);
    const open = fs.statSync(file).size;
    await simulation.run('final');
    expect(fs.statSync(file).size).toBeLessThan(open / 4);

    await simulation.settle();
    expect(simulation.task('per_key.2.0').takeProgress().totals.purged).toBe(count);
    const [{ start }] = await simulation.log.bounds(
      shuffleTopic(simulation.catalog.deployment('per_key')!, 1),
    );
    expect(start).toBeGreaterThan(100);
  });
});

describe('a view', () => {
  test('is made again from its topic if its file is lost or damaged', async () => {
    const { simulation } = await withTotals();
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 1000 });
    fs.writeFileSync(fileIn(simulation.folder.views, /\.db$/), 'x'.repeat(5000));
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 1000 });
    fs.rmSync(simulation.folder.views, { recursive: true });
    expect(await summary(simulation)).toEqual({ keys: 1000, n: 1000 });
  });

  test('with the event clock is purged, and its topic trimmed as far as its readers allow', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE STREAM ticks (t BIGINT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0);
      CREATE MATERIALIZED VIEW recent WITH ('retention.millis' = 10, 'retention.clock' = 'event') AS SELECT t FROM ticks;
      CREATE STREAM reader AS SELECT t FROM recent`);
    await simulation.append('ticks', values(Array.from({ length: 101 }, (_, t) => ({ t }))));
    await simulation.run('once');

    let purged = 0;
    let readerPosition = 40;
    const { log, catalog, folder } = simulation;
    const keeper = new ViewKeeper({
      log,
      catalog,
      logger,
      folder: folder.views,
      readPosition: () => readerPosition,
      onPurged: (_, rows) => (purged += rows),
    });
    const startAfterRound = async () => {
      await keeper.round(new AbortController().signal);
      return (await log.bounds('_weir.recent.view'))[0].start;
    };
    expect(await startAfterRound()).toBe(40);
    readerPosition = 101;
    expect(await startAfterRound()).toBe(90);
    keeper.close();
    expect(purged).toBe(90);
    fs.rmSync(folder.views, { recursive: true });
    expect(await simulation.rows('SELECT MIN(t) AS low, COUNT(*) AS n FROM recent')).toEqual([
      { low: 90, n: 11 },
    ]);
  });
});

test('records that were deleted before they were read stop the processor, by name', async () => {
  const { simulation } = await withTotals(10);
  await simulation.append('ticks', keys(10));
  await simulation.log.trim({ topic: 'ticks', partition: 0, offset: 15 });
  await expect(simulation.run('once')).rejects.toThrow(
    'Offsets 10 to 14 of partition 0 of the topic ticks were deleted',
  );
  await simulation.deploy(TOTALS, { rebuild: ['totals'] });
  await simulation.run('once');
  expect(await summary(simulation)).toEqual({ keys: 5, n: 5 });
});

test('a rebuild removes the topics and files of the version before it', async () => {
  const { simulation } = await withTotals(10);
  await summary(simulation);
  const { incarnation } = simulation.catalog.active[0];
  const leftovers = async () =>
    [
      ...(await simulation.log.topicNames()),
      ...fs.readdirSync(simulation.folder.state),
      ...fs.readdirSync(simulation.folder.views),
    ].filter((name) => name.includes(incarnation));
  expect(await leftovers()).toHaveLength(7);
  await simulation.deploy(TOTALS, { rebuild: ['totals'] });
  await simulation.run('once');
  expect(await leftovers()).toEqual([]);
});

describe('a newer format is refused, and left as it is', () => {
  const refusal = /format version 99, from a newer Weir/;

  test('in a state file', async () => {
    const { simulation, stateFile } = await withTotals(1);
    edit(stateFile, 'PRAGMA user_version = 99');
    await expect(simulation.run('once')).rejects.toThrow(refusal);
    expect(fs.existsSync(stateFile)).toBe(true);
  });

  test("in a view's file", async () => {
    const { simulation } = await withTotals(1);
    await summary(simulation);
    edit(fileIn(simulation.folder.views, /\.db$/), 'PRAGMA user_version = 99');
    await expect(summary(simulation)).rejects.toThrow(refusal);
  });

  test.each([
    ['a changelog', (deployment) => changelogTopic(deployment, 1)],
    ['a shuffle', (deployment) => shuffleTopic(deployment, 1)],
    ['a progress topic', progressTopic],
  ])('in %s', async (_, topicOf) => {
    const { simulation } = await withTotals(1);
    await simulation.deploy(`${TOTALS}; CREATE TABLE reader AS SELECT * FROM totals`);
    const newer = String.fromCharCode(99);
    await simulation.append(topicOf(simulation.catalog.deployment('totals')!), [
      { key: newer, value: newer },
    ]);
    await expect(simulation.run('once')).rejects.toThrow(refusal);
  });

  test('in the catalog', async () => {
    const { simulation } = await withTotals(1);
    await simulation.append('_weir.catalog', [{ key: 'relation/x', value: '{"version":99}' }]);
    await expect(simulation.deploy(TOTALS)).rejects.toThrow(refusal);
  });

  test('in the rejects', async () => {
    const { simulation } = await withTotals(1);
    await simulation.append('_weir.rejects', [{ key: '99', value: '{}' }]);
    await expect(simulation.rows('SELECT * FROM sys.rejects')).rejects.toThrow(refusal);
  });
});

test('a reject keeps bytes that are not text, and is cut only if it would not fit', async () => {
  const simulation = simulate();
  await simulation.deploy('CREATE STREAM ticks (k INT); CREATE STREAM copy AS SELECT k FROM ticks');
  const originals = [Buffer.from([0xff, 0]), Buffer.alloc(900_000, 'x'), Buffer.alloc(900_000, 1)];
  await simulation.append(
    'ticks',
    originals.map((value) => ({ key: 'id', value })),
  );
  await simulation.run('once');
  const rows = await simulation.rows(
    'SELECT key, value, value_encoding, truncated FROM sys.rejects ORDER BY source_offset',
  );
  expect(rows[0]).toEqual({ key: 'id', value: '/wA=', value_encoding: 'base64', truncated: false });
  expect([rows[1].value.length, rows[1].truncated]).toEqual([900_000, false]);
  expect([rows[2].key, rows[2].truncated]).toEqual(['id', true]);
  expect(rows[2].value.length).toBeGreaterThan(150_000);
});
