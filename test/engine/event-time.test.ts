import { describe, expect, test } from 'vitest';
import { KEEP_ALIVE_MS, RECORDS_AHEAD_MAX } from '../../src/limits.js';
import { simulate, values } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

const COUNTS = `
  CREATE STREAM ticks (t BIGINT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'source.idle.timeout.millis' = 60000);
  CREATE STREAM counts AS SELECT EXTRACT(EPOCH FROM window_start) AS s, COUNT(*) AS n FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start;`;

const at = (partition: number, ...seconds: number[]) =>
  values(
    seconds.map((second) => ({ t: second * 1000 })),
    partition,
  );
const counts = (simulation: Simulation) => simulation.rows('SELECT * FROM counts ORDER BY s');

async function offsetsWritten({ log }: Simulation) {
  const bounds = await Promise.all((await log.topicNames()).map((topic) => log.bounds(topic)));
  return bounds.flat().reduce((sum, { end }) => sum + end, 0);
}

describe('idleness', () => {
  test('a silent partition holds windows open until its timeout, and no longer', async () => {
    const simulation = simulate();
    await simulation.deploy(COUNTS, { partitions: 2 });
    await simulation.append('ticks', at(0, 1, 12));
    await simulation.settle();
    expect(await counts(simulation)).toEqual([]);

    simulation.now += 60_000;
    await simulation.settle();
    expect(await counts(simulation)).toEqual([{ s: 0, n: 1 }]);
  });

  test('a partition with unread data is never idle, however long its task is away', async () => {
    const simulation = simulate();
    await simulation.deploy(COUNTS, { partitions: 2 });
    await simulation.append('ticks', [...at(0, 1, 100), ...at(1, 5)]);
    const allButTheSecond = ({ stage, partition }: { stage: number; partition: number }) =>
      stage > 0 || partition === 0;
    await simulation.settle(allButTheSecond);
    simulation.now += 3_600_000;
    await simulation.settle(allButTheSecond);
    expect(await counts(simulation)).toEqual([]);

    await simulation.settle();
    simulation.now += 60_000;
    await simulation.settle();
    expect(await counts(simulation)).toEqual([{ s: 0, n: 2 }]);
  });

  test('an idle partition rises only to the lowest active one, and is judged by that when it wakes', async () => {
    const simulation = simulate();
    await simulation.deploy(COUNTS, { partitions: 3 });
    await simulation.settle();
    simulation.now += 60_000;
    await simulation.append('ticks', [...at(0, 50), ...at(1, 25)]);
    await simulation.settle(({ partition }) => partition < 2);
    await simulation.settle();

    await simulation.append('ticks', at(2, 19, 21));
    await simulation.run('final');
    expect(await counts(simulation)).toEqual([
      { s: 20, n: 2 },
      { s: 50, n: 1 },
    ]);
    expect(await simulation.rows('SELECT reason, value FROM sys.rejects')).toEqual([
      { reason: 'late', value: '{"t":19000}' },
    ]);
  });

  test('a reader of another processor never turns idle by itself', async () => {
    const simulation = simulate();
    await simulation.deploy(
      `${COUNTS} CREATE STREAM minutes AS SELECT SUM(n) AS n FROM TUMBLE(counts, SIZE 1 MINUTE) GROUP BY window_start`,
      { partitions: 2 },
    );
    await simulation.append('ticks', [...at(0, 1, 70), ...at(1, 2, 70)]);
    // One writer commits, and the other is away for an hour.
    const allButOneWriter = ({
      processor,
      stage,
      partition,
    }: {
      processor: string;
      stage: number;
      partition: number;
    }) => processor !== 'counts' || stage > 0 || partition === 0;
    await simulation.settle(allButOneWriter);
    simulation.now += 3_600_000;
    await simulation.settle(allButOneWriter);
    expect(await simulation.rows('SELECT * FROM minutes')).toEqual([]);
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM minutes')).toEqual([{ n: 2 }]);
  });

  test('an idle processor writes nothing but a rare keep-alive', async () => {
    const simulation = simulate();
    await simulation.deploy(COUNTS, { partitions: 2 });
    await simulation.append('ticks', at(0, 1, 12));
    await simulation.settle();
    simulation.now += 60_000;
    await simulation.settle();

    const written = await offsetsWritten(simulation);
    simulation.now += KEEP_ALIVE_MS / 2;
    await simulation.settle();
    expect(await offsetsWritten(simulation)).toBe(written);
    simulation.now += KEEP_ALIVE_MS;
    await simulation.settle();
    expect(await offsetsWritten(simulation)).toBeGreaterThan(written);
  });
});

test('a row from the future moves no watermark, even in a query that lets it through', async () => {
  const simulation = simulate();
  await simulation.deploy(`
    CREATE STREAM input (t BIGINT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0);
    CREATE STREAM ticks AS SELECT t FROM input;
    CREATE STREAM counts AS SELECT COUNT(*) AS n FROM TUMBLE(ticks, SIZE 1000 DAYS, OFFSET 500 DAYS) GROUP BY window_start;`);
  const { now } = simulation;
  await simulation.append('input', values([{ t: now }, { t: now + 2000 * 86_400_000 }]));
  await simulation.run('once');
  await simulation.append('input', values([{ t: now }]));
  await simulation.run('final');
  expect(await simulation.rows('SELECT COUNT(*) AS n FROM ticks')).toEqual([{ n: 3 }]);
  expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ n: 2 }]);
  expect(await simulation.rows('SELECT processor, reason FROM sys.rejects')).toEqual([
    { processor: 'counts', reason: 'future' },
  ]);
});

test("--final closes today's window, and the next processor does not take its row for a future one", async () => {
  const simulation = simulate();
  await simulation.deploy(`
    CREATE STREAM ticks (n INT);
    CREATE STREAM inner_windows AS SELECT SUM(n) AS n FROM HOP(ticks, SIZE 2 DAYS, ADVANCE BY 1 DAY) GROUP BY window_start;
    CREATE STREAM outer_windows AS SELECT SUM(n) AS n FROM TUMBLE(inner_windows, SIZE 1 DAY) GROUP BY window_start;`);
  await simulation.append('ticks', values([{ n: 7 }]));
  await simulation.run('final');
  expect(await simulation.rows('SELECT * FROM outer_windows')).toEqual([{ n: 7 }, { n: 7 }]);
});

test('a run ends at the data that was there when it began', async () => {
  const simulation = simulate();
  await simulation.deploy(
    'CREATE STREAM ticks (t BIGINT); CREATE STREAM copy AS SELECT t FROM ticks',
  );
  await simulation.append('ticks', at(0, 1));
  await simulation.start('once');
  await simulation.append('ticks', at(0, 2));
  await simulation.settle();
  expect(await simulation.rows('SELECT * FROM copy')).toEqual([{ t: 1000 }]);
});

test('a partition that runs far ahead pauses until the lowest has caught up', async () => {
  const simulation = simulate();
  await simulation.deploy(COUNTS, { partitions: 2 });
  const total = RECORDS_AHEAD_MAX + 200_000;
  await simulation.append(
    'ticks',
    Array.from({ length: total }, (_, index) => ({ value: `{"t":${index}}` })),
  );
  await simulation.append('ticks', at(1, 0, 1000));
  await simulation.settle(({ stage, partition }) => stage > 0 || partition === 0);
  const { position } = simulation.task('counts.1.0').takeProgress();
  expect(position).toBeGreaterThan(RECORDS_AHEAD_MAX);
  expect(position).toBeLessThan(total);

  await simulation.settle();
  expect(simulation.task('counts.1.0').takeProgress().position).toBe(total);
});
