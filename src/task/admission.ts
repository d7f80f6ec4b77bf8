/** What must hold before a task starts. */
import type { Catalog } from '../catalog/catalog.js';
import { changelogTopic, type Deployment, inputTopic } from '../catalog/deployment.js';
import type { Log } from '../log/log.js';
import { sourcesOf } from '../plan/stages.js';
import { PermanentError, type TaskSpec, topicReplaced } from './spec.js';

export async function deploymentOf(catalog: Catalog, spec: TaskSpec): Promise<Deployment> {
  await catalog.refresh();
  const deployment = catalog.deployment(spec.processor);
  if (
    deployment?.incarnation === spec.incarnation &&
    deployment.state === 'active' &&
    !deployment.preparing
  )
    return deployment;
  throw new PermanentError(`This version of ${spec.processor} is no longer deployed.`);
}

export async function checkTopics(log: Log, deployment: Deployment, stage: number): Promise<void> {
  const { name, plan, topicIds } = deployment;
  const outside = [...sourcesOf(plan), ...plan.sinks].map(({ topic }) => topic);
  const topics = [
    ...new Set([...outside, changelogTopic(deployment, stage), inputTopic(deployment, stage)]),
  ];
  const found = await Promise.all(topics.map((topic) => log.outline(topic)));
  for (const [index, topic] of topics.entries()) {
    if (found[index]?.id !== topicIds[topic]) throw topicReplaced(topic, name);
  }
}
