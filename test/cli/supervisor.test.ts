/** Real supervisor and worker processes. */
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { append, readTopic } from '../support/records.js';
import { SEED, seeded } from '../support/scratch.js';
import { until } from '../support/until.js';
import { isAlive, Project, ROOT, Running } from '../support/weir.js';
import { expectExactlyOnce, LoadGenerator, WORKLOAD } from '../support/workload.js';

function logOf(project: Project) {
  const log = new EmbeddedLog(project.path('.weir/log.db'));
  onTestFinished(() => log.close());
  return log;
}

async function underLoad() {
  const project = new Project(WORKLOAD);
  await project.ok(['run', '--once']);
  const log = logOf(project);
  const copied = async () => (await log.bounds('copy')).reduce((sum, { end }) => sum + end, 0);
  const madeProgress = async () => {
    const before = await copied();
    await until('more has been copied', async () => (await copied()) > before);
  };
  return { project, log, madeProgress, load: new LoadGenerator(log) };
}

test('SIGKILL of workers and supervisors under load loses nothing and doubles nothing', async () => {
  const { project, log, madeProgress, load } = await underLoad();
  const random = seeded(SEED);
  for (let life = 0; life < 3; life++) {
    const weir = project.serve('--workers', '2');
    for (let kill = 0; kill < 3; kill++) {
      await madeProgress();
      const workers = await until(
        'both workers live',
        () => weir.workers.length === 2 && weir.workers,
      );
      process.kill(workers[random(2)], 'SIGKILL');
      await until(
        'the death is counted',
        async () => (await weir.metric('weir_worker_restarts_total')) === kill + 1,
      );
    }
    await madeProgress();
    const { workers } = weir;
    await weir.stop('SIGKILL');
    await until('the workers have followed their supervisor', () => !workers.some(isAlive));
  }
  const sent = await load.stop();
  await project.ok(['run', '--final']);
  await expectExactlyOnce((topic) => readTopic(log, topic), sent);
});

test('deleting the state files, after a kill or after a drain, loses nothing and doubles nothing', async () => {
  const { project, log, madeProgress, load } = await underLoad();
  for (const signal of ['SIGKILL', 'SIGTERM', 'SIGINT'] as const) {
    const weir = await project.serve('--workers', '2').ready();
    await madeProgress();
    await madeProgress();
    expect(await weir.stop(signal)).toBe(signal === 'SIGKILL' ? signal : 0);
    expect(fs.readdirSync(project.path('.weir/state')).length).toBeGreaterThan(0);
    fs.rmSync(project.path('.weir/state'), { recursive: true });
  }
  const sent = await load.stop();
  await project.ok(['run', '--final']);
  await expectExactlyOnce((topic) => readTopic(log, topic), sent);
});

test('a drain leaves nothing to replay', async () => {
  const { project, madeProgress, load } = await underLoad();
  const weir = await project.serve().ready();
  await madeProgress();
  expect(await weir.stop('SIGTERM')).toBe(0);
  await load.stop();
  const { logs } = await project.ok(['run', '--once', '--log-level', 'debug']);
  const restores = logs.filter(({ msg }) => msg === 'restored');
  expect(new Set(restores.map(({ processor, task }) => `${processor} ${task}`)).size).toBe(21);
  expect(restores.filter(({ replayedRecords }) => replayedRecords !== 0)).toEqual([]);
});

test('one /metrics tells of all workers, while queries and loads go on beside it', async () => {
  const project = new Project(`
    CREATE STREAM ticks (t BIGINT) WITH ('timestamp' = 't', 'topic.partitions' = 2, 'source.allow.latency.millis' = 0);
    CREATE MATERIALIZED VIEW counts WITH ('retention.millis' = 1000) AS SELECT COUNT(*) AS n FROM TUMBLE(ticks, SIZE 1 SECOND) GROUP BY window_end;
    CREATE MATERIALIZED VIEW seen AS SELECT t FROM ticks`);
  const weir = await project.serve('--workers', '2').ready();
  expect(await weir.metric('weir_rejects_total')).toBe(0);
  await project.ok(
    ['load', 'ticks', '-', '--raw'],
    '{"t":1}\n{"t":2}\n{"t":5000}\n{"t":5000}\n{"t":3}\n{oops',
  );
  await until(
    'the view has its rows',
    async () => (await project.rows('SELECT * FROM seen')).length === 5,
  );

  const counts = 'processor="counts"';
  const expected: [number, string, ...string[]][] = [
    [6, 'weir_records_in_total', counts],
    [46, 'weir_bytes_in_total', counts],
    [1, 'weir_records_out_total', counts],
    [7, 'weir_bytes_out_total', counts],
    [1, 'weir_rejects_total', counts, 'reason="late"'],
    [2, 'weir_rejects_total', 'reason="unreadable"'],
    [1, 'weir_purged_rows_total', counts, 'store="state"'],
    [1, 'weir_purged_rows_total', counts, 'store="view"'],
    [1, 'weir_rows_expired_on_arrival_total', counts],
    [0, 'weir_lag_records'],
    [0, 'weir_task_restarts_total'],
    [5, 'weir_tasks', 'state="running"'],
    [2, 'weir_workers'],
  ];
  for (const [value, ...series] of expected)
    await until(`${series} is ${value}`, async () => (await weir.metric(...series)) === value);
  for (const name of [
    'state_bytes',
    'watermark_delay_seconds',
    'commit_duration_seconds_count',
    'worker_memory_bytes',
    'worker_cpu_seconds_total',
  ]) {
    expect(await weir.metric(`weir_${name}`), name).toBeGreaterThan(0);
  }
  expect([(await weir.get('/healthz')).status, (await weir.get('/other')).status]).toEqual([
    200, 404,
  ]);

  // Counters do not fall when a worker dies, and its replacement takes its share.
  process.kill(weir.workers[0], 'SIGKILL');
  await until('its tasks count as restarted', () => weir.metric('weir_task_restarts_total'));
  await until(
    'all runs again',
    async () =>
      weir.workers.length === 2 && (await weir.metric('weir_tasks', 'state="running"')) === 5,
  );
  expect(await weir.metric('weir_records_in_total', counts)).toBe(6);

  expect(await project.refused(['run', '--once'])).toContain(
    `Another supervisor (process ${weir.child.pid}) is already running`,
  );
});

const STRICT = `
  CREATE STREAM ticks (n INT);
  CREATE STREAM strict AS SELECT n FROM ticks WITH ('source.deserialization.error.handling' = 'TERMINATE');
  CREATE STREAM reader AS SELECT n FROM strict;
  CREATE STREAM lenient AS SELECT n FROM ticks;`;

test('a failing processor is restarted with growing delays, and the others go on', async () => {
  const project = new Project(STRICT);
  const weir = await project.serve('--workers', '1').ready();
  const log = logOf(project);
  await append(log, 'ticks', [{ value: '{"n":1}' }, { value: '{oops' }]);
  const delays = () =>
    weir.logs.flatMap(({ level, delayMs }) => (level === 'error' ? delayMs : []));
  await until('it has failed three times', () => delays().length >= 3);
  expect(delays().slice(0, 3)).toEqual([100, 200, 400]);

  await append(log, 'ticks', [{ value: '{"n":2}' }]);
  await until('the other has gone on', async () => (await readTopic(log, 'lenient')).length === 2);
  await until('it shows as failed', () =>
    weir.metric('weir_tasks', 'processor="strict"', 'state="failed"'),
  );
  expect(await weir.metric('weir_lag_records', 'processor="strict"')).toBe(2);
  expect(await readTopic(log, 'strict')).toHaveLength(1);
  expect(await weir.stop('SIGINT')).toBe(0);
});

test('--once fails with a failed processor and its readers, and finishes the others', async () => {
  const project = new Project(STRICT);
  await project.ok(['load', 'ticks', '-', '--raw'], '{"n":1}\n{oops\n{"n":2}');
  const message = await project.refused(['run', '--once']);
  expect(message).toContain(
    'The processor strict failed. Offset 1 of partition 0 of the topic ticks is unreadable',
  );
  expect(message).toContain('The processor reader failed. It reads strict');
  expect(await project.rows('SELECT * FROM lenient')).toEqual([{ n: 1 }, { n: 2 }]);

  project.write('processors/main.sql', STRICT.replace('TERMINATE', 'IGNORE_AND_LOG'));
  expect((await project.ok(['run', '--once'])).stdout).toMatch(/^strict +2 +1 +1 +1 unreadable$/m);
  expect(await project.rows('SELECT * FROM reader')).toEqual([{ n: 1 }, { n: 2 }]);
});

test('a port in use is named', async () => {
  const server = net.createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const { port } = server.address() as net.AddressInfo;
  expect(await new Project(STRICT).refused(['run', '--port', String(port)])).toContain(
    `127.0.0.1:${port}: the port is in use`,
  );
});

test('the example shows windows as they close, and carries on after a kill with no duplicates', async () => {
  const project = new Project();
  const data = ['--data', project.path('.weir')];
  for (const signal of ['SIGKILL', 'SIGINT'] as const) {
    const demo = new Running([process.execPath, 'dist/demo/main.js', '--port', '0', ...data], ROOT);
    await until('a day has closed', () => /^2001-01-\d\d/m.test(demo.stdout));
    expect(demo.stderr).toContain('npx weir sql');
    await demo.stop(signal);
  }
  const days = await project.rows('SELECT day, flights FROM network_days ORDER BY day');
  const flights = JSON.parse(
    fs.readFileSync(`${ROOT}/node_modules/vega-datasets/data/flights-20k.json`, 'utf8'),
  );
  expect(days.length).toBeGreaterThan(1);
  expect(days).toEqual(
    days.map((_, index) => {
      const day = `2001-01-${String(index + 1).padStart(2, '0')}`;
      return {
        day,
        flights: flights.filter(({ date }) => date.startsWith(day.replaceAll('-', '/'))).length,
      };
    }),
  );
});
