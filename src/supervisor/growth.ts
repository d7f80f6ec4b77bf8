/** Gives a processor a task for each partition that its source has gained. */
import type { CatalogWriter } from '../catalog/catalog.js';
import { changelogTopic, type TaskAddress, tasksOf, writerId } from '../catalog/deployment.js';
import type { Log, TopicOutline } from '../log/log.js';
import { sourcesOf } from '../plan/stages.js';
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
  const { active } = writer.catalog;
  const outlines = await outlinesOf(
    log,
    active.flatMap(({ plan }) => sourcesOf(plan)),
  );
  for (const deployment of active) {
    const { name, plan, topicIds } = deployment;
    const tasks = [...deployment.tasks];
    for (const { stage, source } of sourceStagesOf(plan)) {
      const outline = outlines.get(source.topic);
      // A source that cannot be read, or is another topic now, is left to its tasks to report.
      if (outline?.id !== topicIds[source.topic] || outline.partitions <= tasks[stage]) continue;
      tasks[stage] = outline.partitions;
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

/** By topic, but for those that cannot be looked at. They are asked for together, which takes one request. */
export async function outlinesOf(
  log: Log,
  users: readonly { topic: string }[],
): Promise<Map<string, TopicOutline | undefined>> {
  const topics = [...new Set(users.map(({ topic }) => topic))];
  const answers = await Promise.allSettled(
    topics.map(async (topic) => [topic, await log.outline(topic)] as const),
  );
  return new Map(
    answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : [])),
  );
}
