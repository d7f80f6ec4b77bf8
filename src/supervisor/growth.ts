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
import { sourceStagesOf } from '../plan/topology.js';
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
    const { name, plan } = deployment;
    const tasks = [...deployment.tasks];
    for (const { stage, source } of sourceStagesOf(plan)) {
      tasks[stage] = Math.max(
        tasks[stage],
        await partitionsOf(log, deployment, stage, source.topic),
      );
      if (tasks[stage] === deployment.tasks[stage]) continue;
      await log.growTopic(changelogTopic(deployment, stage), tasks[stage]);
      logger.info(
        { processor: name, topic: source.topic, partitions: tasks[stage] },
        'the source has gained partitions',
      );
    }
    if (tasks.join() === deployment.tasks.join() && !deployment.growing) continue;

    const grown = { ...deployment, tasks };
    await writer.commit([{ kind: 'processor', name, value: { ...grown, growing: true } }]);
    await fence(log, [deployment, ...writer.catalog.dependantsOf(deployment)].flatMap(tasksOf));
    await writer.commit([{ kind: 'processor', name, value: { ...grown, growing: undefined } }]);
  }
}

/** Zero if the source cannot be read or is another topic now, which its tasks report. */
async function partitionsOf(
  log: Log,
  { tasks, topicIds }: Deployment,
  stage: number,
  topic: string,
): Promise<number> {
  const bounds = await log.bounds(topic).catch(() => []);
  if (bounds.length <= tasks[stage]) return bounds.length;
  return (await log.topic(topic))?.id === topicIds[topic] ? bounds.length : 0;
}
