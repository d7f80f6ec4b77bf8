/** What statements say of processors, and above all of why a window is still open. */
import { expect, test } from 'vitest';
import { statusOf } from '../../src/query/status.js';
import { describeWaiting } from '../../src/query/waiting.js';
import { simulate, values } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

const project = (settings = '') => `
  CREATE STREAM ticks (t BIGINT NOT NULL) WITH ('timestamp' = 't', 'topic.partitions' = 2, 'source.allow.latency.millis' = 1000 ${settings});
  CREATE STREAM tens AS SELECT window_start AS w, COUNT(*) AS n FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start;
  CREATE STREAM minutes AS SELECT SUM(n) AS n FROM TUMBLE(tens, SIZE 1 MINUTE) GROUP BY window_start;
  CREATE TABLE total AS SELECT COUNT(*) AS n FROM ticks;`;

/** As it would be said while a supervisor runs. */
async function waiting(simulation: Simulation, name: string) {
  const [status] = await statusOf(simulation, [simulation.catalog.deployment(name)!]);
  return describeWaiting(
    { ...status, state: 'running' },
    simulation.catalog,
    simulation.now,
  ).join();
}

test('it names what holds a window open, as that changes', async () => {
  const simulation = simulate();
  await simulation.deploy(project());
  await simulation.append('ticks', values([{ t: 1000 }, { t: 12_000 }]));
  await simulation.settle();
  expect(await waiting(simulation, 'tens')).toMatch(
    /^There is no watermark yet.* partition 1 of ticks, which has had no record since the processor was created, at 20.* UTC\. .* 30 SECONDS .*'source.idle.timeout.millis'/,
  );

  await simulation.append('ticks', values([{ t: 3000 }], 1));
  expect(await waiting(simulation, 'tens')).toContain(
    'partition 1 of ticks, which has 1 record still to be read',
  );
  await simulation.settle();
  expect(await waiting(simulation, 'tens')).toMatch(
    /^The watermark is at 1970-01-01 00:00:02, and the next window closes when it reaches 1970-01-01 00:00:10\. It follows partition 1 of ticks.* 1 SECOND of 'source.allow.latency.millis'/,
  );

  simulation.now += 10_000;
  expect(await waiting(simulation, 'tens')).toMatch(
    /partition 1 of ticks, which had its last record at .*'source.idle.timeout.millis'/,
  );

  simulation.now += 60_000;
  await simulation.settle();
  expect(await waiting(simulation, 'tens')).toMatch(
    /^The watermark is at 1970-01-01 00:00:11.* No record has come since .*'source.idle.flush.millis' would move it/,
  );
  expect(await waiting(simulation, 'minutes')).toMatch(
    /reaches 1970-01-01 00:01:00\. It comes with partition \d of tens from tens/,
  );
  expect(await waiting(simulation, 'total')).toBe('');

  await simulation.run('final');
  expect([await waiting(simulation, 'tens'), await waiting(simulation, 'minutes')]).toEqual([
    '',
    '',
  ]);
});

test('with no supervisor, the figures are those of the last commits', async () => {
  const simulation = simulate();
  await simulation.deploy(project());
  await simulation.append('ticks', [
    ...values([{ t: 1000 }, { t: 12_000 }, {}]),
    ...values([{ t: 13_000 }], 1),
  ]);
  await simulation.run('once');
  await simulation.append('ticks', values([{ t: 14_000 }], 1));

  expect(
    await simulation.rows(
      "SELECT state, records_in, records_out, rejects, lag, watermark FROM sys.processors WHERE name = 'tens'",
    ),
  ).toEqual([
    {
      state: 'offline',
      records_in: 4,
      records_out: 1,
      rejects: 1,
      lag: 1,
      watermark: '1970-01-01 00:00:12Z',
    },
  ]);
  expect(
    await simulation.rows(
      "SELECT stage, COUNT(*) AS n, SUM(lag) AS lag FROM sys.tasks WHERE processor = 'tens' GROUP BY stage ORDER BY stage",
    ),
  ).toEqual([
    { stage: 1, n: 2, lag: 1 },
    { stage: 2, n: 1, lag: 0 },
  ]);
  expect(await simulation.rows('DESCRIBE QUERY STATE tens:1')).toMatchObject([
    { relation: 'ticks', partition: 0, position: 3, lag: 0 },
    { relation: 'ticks', partition: 1, position: 1, lag: 1 },
  ]);
  const { id } = (await simulation.rows('LIST QUERIES')).find(({ name }) => name === 'tens');
  expect(await simulation.rows(`DESCRIBE QUERY METRICS ${id}`)).toContainEqual({
    metric: 'rejects_unreadable',
    value: 1,
    per_second: null,
  });
  expect(await simulation.rows(`DESCRIBE QUERY ${id}`)).toContainEqual({
    property: 'intended_state',
    value: 'running',
  });

  await simulation.deploy(project(", 'source.idle.flush.millis' = 60000"));
  expect(await simulation.rows('DESCRIBE QUERY EVENTS tens')).toMatchObject([
    { version: 1, event: 'created' },
    {
      version: 2,
      event: 'changed in place',
      message: "'source.idle.flush.millis' of ticks goes from none to 60000",
    },
  ]);
});

test('DESCRIBE shows a relation, its columns, and what a statement would do', async () => {
  const simulation = simulate();
  await simulation.deploy(project());
  expect(await simulation.rows('DESCRIBE RELATION COLUMNS ticks')).toEqual([
    { name: 't', type: 'BIGINT', nullable: false, is_key: false, is_timestamp: true },
  ]);
  const described = Object.fromEntries(
    (await simulation.rows('DESCRIBE RELATION tens')).map(({ property, value }) => [
      property,
      value,
    ]),
  );
  expect(described).toMatchObject({
    type: 'stream',
    written_by: 'tens',
    read_by: 'minutes',
    defined_by: 'file',
  });

  const [{ type, info }] = await simulation.rows(
    'DESCRIBE CREATE TABLE latest AS SELECT MAX(t) AS t FROM ticks',
  );
  expect([type, JSON.parse(info)]).toMatchObject([
    'CREATE_TABLE_AS',
    {
      sink: { fqn: 'weir.public.latest', columns: [{ name: 't', type: 'BIGINT' }] },
      sources: [{ name: 'ticks', type: 'STREAM' }],
    },
  ]);
  expect(simulation.catalog.deployment('latest')).toBeUndefined();
});
