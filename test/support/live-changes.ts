/** A change in place to every processor of the workload, under load and with kills. It is the same on either log. */
import { expect } from 'vitest';
import type { Log } from '../../src/log/log.js';
import { readTopic } from './records.js';
import { until } from './until.js';
import type { Project } from './weir.js';
import { expectExactlyOnce, LoadGenerator, WORKLOAD } from './workload.js';

/** Every result gains a column, which moves those in state and in shuffles. */
const WIDER = WORKLOAD.replace('SELECT id FROM', 'SELECT k AS extra, id FROM')
  .replaceAll('COUNT(*) AS n', 'MAX(t) AS extra, COUNT(*) AS n')
  .replace('SELECT a.id,', 'SELECT b.k AS extra, a.id,');

export async function changeUnderLoad(project: Project, log: Log) {
  let weir = await project.serve('--workers', '2').ready();
  const load = new LoadGenerator(log);
  const copyHasExtra = async () => (await readTopic(log, 'copy')).at(-1)?.value?.includes('extra');
  await until('rows flow', async () => (await copyHasExtra()) === false);

  for (const [round, victim] of [
    'nobody',
    'a worker',
    'the supervisor',
    'the supervisor, at once',
  ].entries()) {
    project.write('processors/main.sql', round % 2 === 0 ? WIDER : WORKLOAD);
    const { stdout } = await project.ok(['apply']);
    expect(stdout.match(/: in place$/gm)).toHaveLength(4);
    if (victim === 'a worker') process.kill(weir.workers[0], 'SIGKILL');
    if (victim !== 'the supervisor, at once')
      await until('the change shows', async () => (await copyHasExtra()) === (round % 2 === 0));
    if (!victim.startsWith('the supervisor')) continue;
    await weir.stop('SIGKILL');
    weir = await project.serve('--workers', '2', '--no-deploy').ready();
  }
  const sent = await load.stop();
  expect(await weir.stop('SIGTERM')).toBe(0);
  await project.ok(['run', '--final']);
  const withoutExtra = async (topic: string) =>
    (await readTopic(log, topic)).map(({ key, value }) => ({
      key,
      value: JSON.stringify({ ...JSON.parse(value!), extra: undefined }),
    }));
  await expectExactlyOnce(withoutExtra, sent);
}
