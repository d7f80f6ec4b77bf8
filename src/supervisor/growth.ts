/** Gives a processor a task for each partition that its source has gained. */
import type { CatalogWriter } from '../catalog/catalog.js';
import {
  changelogTopic,
  type Deployment,
  type TaskAddress,
  tasksOf,
  writerId,
} from '../catalog/deployment.js';
import type { Log } from '../log/log.js';
import type { Logger } from '../telemetry/logger.js';

/** None of their earlier owners can commit again, and their next ones read the catalog afresh. */
export async function fence(log: Log, tasks: readonly TaskAddress[]): Promise<void> {
  await Promise.all(tasks.map((task) => log.openWriter(writerId(task))));
}

/**
 * The new tasks may start only once every task that waits for them knows of
 * them, or it could close a window that they then count a row in. A crash in between is taken up again.
 */
export async function followSources(
  log: Log,
  writer: CatalogWriter,
  logger: Logger,
): Promise<void> {
  for (const deployment of writer.catalog.active) {
    const { name, plan, tasks } = deployment;
    const count = Math.max(tasks[0], await partitionsOf(log, deployment));
    if (count === tasks[0] && !deployment.growing) continue;

    await log.growTopic(changelogTopic(deployment, 0), count);
    const grown = { ...deployment, tasks: tasks.with(0, count) };
    await writer.commit([{ kind: 'processor', name, value: { ...grown, growing: true } }]);
    const readers = writer.catalog.active.filter(
      (reader) => reader.plan.source.topic === plan.sink.topic,
    );
    await fence(log, [deployment, ...readers].flatMap(tasksOf));
    await writer.commit([{ kind: 'processor', name, value: { ...grown, growing: undefined } }]);
    logger.info(
      { processor: name, topic: plan.source.topic, partitions: count },
      'the source has gained partitions',
    );
  }
}

/** Zero if the source cannot be read or is another topic now, which its tasks report. */
async function partitionsOf(log: Log, { plan, tasks, sourceTopicId }: Deployment): Promise<number> {
  const bounds = await log.bounds(plan.source.topic).catch(() => []);
  if (bounds.length <= tasks[0]) return bounds.length;
  return (await log.topic(plan.source.topic))?.id === sourceTopicId ? bounds.length : 0;
}
