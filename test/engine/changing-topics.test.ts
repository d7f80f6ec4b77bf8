import { expect, test } from 'vitest';
import { CatalogWriter } from '../../src/catalog/catalog-writer.js';
import { changelogTopic } from '../../src/catalog/deployment.js';
import { messageOf } from '../../src/errors.js';
import { FencedError } from '../../src/log/log.js';
import { restore } from '../../src/state/changelog.js';
import { planTasks } from '../../src/supervisor/task-specs.js';
import { Task } from '../../src/task/task.js';
import { simulate, values } from '../support/simulate.js';

const SQL = `
  CREATE STREAM ticks (t BIGINT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'topic.partitions' = 1);
  CREATE STREAM counts AS SELECT EXTRACT(EPOCH FROM window_start) AS s, COUNT(*) AS n FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start;
  CREATE STREAM copy AS SELECT t FROM ticks;
  CREATE STREAM of_copy AS SELECT EXTRACT(EPOCH FROM window_start) AS s, COUNT(*) AS n FROM TUMBLE(copy, SIZE 10 SECONDS) GROUP BY window_start;`;

const COPY = 'CREATE STREAM ticks (t BIGINT); CREATE STREAM copy AS SELECT t FROM ticks';

async function copyingOneTick() {
  const simulation = simulate();
  await simulation.deploy(COPY);
  await simulation.append('ticks', values([{ t: 1 }]));
  return simulation;
}

test.each([false, true])(
  'an added partition is read, and cannot open a closed window again (crashes: %s)',
  async (crashes) => {
    const simulation = simulate({ crashes, losesFiles: true });
    await simulation.deploy(SQL);
    await simulation.append('ticks', values([{ t: 1000 }, { t: 15_000 }]));
    await simulation.run('once');

    await simulation.log.growTopic('ticks', 3);
    await simulation.append('ticks', [
      ...values([{ t: 2000 }, { t: 16_000 }], 2),
      ...values([{ t: 90_000 }]),
    ]);
    await simulation.deploy(SQL);
    await simulation.run('final');
    for (const result of ['counts', 'of_copy']) {
      expect(await simulation.rows(`SELECT * FROM ${result} ORDER BY s`)).toEqual([
        { s: 0, n: 1 },
        { s: 10, n: 2 },
        { s: 90, n: 1 },
      ]);
      expect(
        await simulation.rows(`SELECT value FROM sys.rejects WHERE processor = '${result}'`),
      ).toEqual([{ value: '{"t":2000}' }]);
    }
  },
);

test.each(['ticks', 'copy'])(
  'a topic that is deleted and made again stops its processor until a rebuild (%s)',
  async (topic) => {
    const simulation = await copyingOneTick();
    await simulation.run('once');
    await simulation.log.deleteTopic(topic);
    await simulation.deploy(COPY);
    await simulation.append('ticks', values([{ t: 2 }, { t: 3 }]));

    expect(await simulation.run('once').catch(messageOf)).toMatch(
      new RegExp(`The topic ${topic} has been deleted since copy was deployed.*--rebuild copy`),
    );
    await simulation.deploy(COPY, { rebuild: ['copy'] });
    await simulation.run('once');
    expect(await simulation.rows('SELECT * FROM copy ORDER BY t')).toEqual([
      { t: 1 },
      { t: 2 },
      { t: 3 },
    ]);
  },
);

test('a running task notices that its source is another topic now, even at an offset that exists', async () => {
  const simulation = await copyingOneTick();
  await simulation.settle();
  await simulation.log.deleteTopic('ticks');
  await simulation.log.ensureTopic({ name: 'ticks', partitions: 1, compact: false });
  await simulation.append('ticks', values([{ t: 2 }, { t: 3 }]));
  await expect(simulation.settle()).rejects.toThrow('The topic ticks has been deleted');
});

test('a task whose file is held by a frozen predecessor restores into a spare one', async () => {
  const simulation = await copyingOneTick();
  await simulation.settle();
  const [spec] = await planTasks(simulation.log, simulation.catalog, 'once');
  const successor = await Task.open(simulation.environment(), spec);
  expect(successor.restored.file.path).toMatch(/\.spare1\.db$/);
  expect(successor.takeProgress().position).toBe(1);
  successor.close();
});

test('a changelog that is deleted and made again stops its processor, and repeats nothing', async () => {
  const simulation = await copyingOneTick();
  await simulation.run('once');
  const name = changelogTopic(simulation.catalog.deployment('copy')!, 0);
  await simulation.log.deleteTopic(name);
  await simulation.log.ensureTopic({ name, partitions: 1, compact: true });
  await expect(simulation.run('once')).rejects.toThrow(`The topic ${name} has been deleted`);
  expect(await simulation.rows('SELECT * FROM copy')).toEqual([{ t: 1 }]);
});

test('a restore that finds its changelog shorter than it was fails', async () => {
  const { log, folder } = simulate();
  await log.ensureTopic({ name: 'changes', partitions: 1, compact: true });
  log.bounds = async () => [{ start: 0, end: 5 }];
  const restoring = restore(log, { topic: 'changes', partition: 0 }, `${folder.root}/task`, 0);
  await expect(restoring).rejects.toThrow('only to offset 0 of 5');
});

test("the catalog's writer recovers from a failed commit, unless it has a successor", async () => {
  const { log } = simulate();
  const change = [{ kind: 'relation', name: 'gone' }] as const;
  const writer = await CatalogWriter.open(log);
  await log.openWriter('weir.supervisor');
  await expect(writer.commit(change)).rejects.toThrow(FencedError);
  await writer.commit(change);

  const successor = await CatalogWriter.open(log);
  await expect(writer.commit(change)).rejects.toThrow(FencedError);
  await expect(writer.commit(change)).rejects.toThrow('has taken over');
  await successor.commit(change);
});
