/** Rejected records that are sent through again after a fix. */
import { expect, test } from 'vitest';
import { REJECTS_TOPIC } from '../../src/plan/topics.js';
import { submit } from '../../src/supervisor/client.js';
import { proposeOnly } from '../../src/supervisor/proposal.js';
import type { RejectReason } from '../../src/telemetry/reports.js';
import { SEED } from '../support/scratch.js';
import { simulate, values } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

async function replay(simulation: Simulation, name: string, ...reasons: RejectReason[]) {
  const [{ end: until }] = await simulation.log.bounds(REJECTS_TOPIC);
  await submit(simulation, () =>
    proposeOnly(simulation.catalog, { changes: [{ kind: 'replay', name, reasons, until }] }),
  );
  await simulation.run('once');
}

test.each([false, true])(
  'each counts once, and only for its own processor (crashes: %s)',
  async (crashes) => {
    const simulation = simulate({ seed: SEED, crashes, losesFiles: true });
    const project = (type: string, share: string) => `
    CREATE STREAM ticks (k ${type}, v INT) WITH ('topic.partitions' = 2);
    CREATE STREAM shares AS SELECT CAST(k AS VARCHAR) AS k, ${share} AS share, rowtime() AS at FROM ticks;
    CREATE TABLE seen AS SELECT COUNT(*) AS n FROM ticks;`;
    await simulation.deploy(project('INT', '10 / v'));
    await simulation.append('ticks', [
      { value: '{"k":1,"v":5}', timestamp: 1 },
      { value: '{"k":2,"v":0}', timestamp: 2 },
      { value: '{"k":"three","v":1}', timestamp: 3, partition: 1 },
      { value: Buffer.from([0xff, 0x7b]), timestamp: 4, partition: 1 },
    ]);
    await simulation.run('once');
    await simulation.deploy(project('VARCHAR', '10 / NULLIF(v, 0)'));
    const shares = () => simulation.rows('SELECT * FROM shares ORDER BY at');

    await replay(simulation, 'shares', 'error');
    expect(await shares()).toEqual([
      { k: '1', share: 2, at: 1 },
      { k: '2', share: null, at: 2 },
    ]);
    await replay(simulation, 'shares', 'error', 'unreadable');
    await replay(simulation, 'shares', 'error', 'unreadable');
    expect((await shares()).map(({ k }) => k)).toEqual(['1', '2', 'three']);
    expect(await simulation.rows('SELECT n FROM seen')).toEqual([{ n: 3 }]);
    expect(
      await simulation.rows(
        "SELECT value, COUNT(*) AS n FROM sys.rejects WHERE processor = 'shares' AND source_timestamp = 4 GROUP BY value",
      ),
    ).toEqual([{ value: '/3s=', n: 3 }]);
  },
);

test('a record that has counted on another way is not sent through again', async () => {
  const simulation = simulate();
  const project = (divisor: string) => `CREATE STREAM ticks (v INT);
    CREATE STREAM twice AS SELECT v FROM ticks UNION ALL SELECT 10 / ${divisor} FROM ticks`;
  await simulation.deploy(project('v'));
  await simulation.append('ticks', values([{ v: 0 }]));
  await simulation.run('once');
  await simulation.deploy(project('(v + 1)'));
  await replay(simulation, 'twice', 'error');
  expect(await simulation.rows('SELECT * FROM twice')).toEqual([{ v: 0 }]);
  expect(await simulation.rows('SELECT replayable FROM sys.rejects')).toEqual([
    { replayable: false },
  ]);
});
