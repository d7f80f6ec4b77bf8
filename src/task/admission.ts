/** What must hold before a task starts. */
import type { Catalog } from '../catalog/catalog.js';
import { changelogTopic, type Deployment, shuffleTopic } from '../catalog/deployment.js';
import type { Log } from '../log/log.js';
import { PermanentError, type TaskSpec, topicReplaced } from './spec.js';

export async function deploymentOf(catalog: Catalog, spec: TaskSpec): Promise<Deployment> {
  await catalog.refresh();
  const deployment = catalog.deployment(spec.processor);
  if (deployment?.incarnation === spec.incarnation && deployment.state === 'active')
    return deployment;
  throw new PermanentError(`This version of ${spec.processor} is no longer deployed.`);
}

export async function checkTopics(log: Log, deployment: Deployment, stage: number): Promise<void> {
  const { name, plan, sourceTopicId, sinkTopicId, internalTopicIds } = deployment;
  const internal = [
    changelogTopic(deployment, stage),
    ...(stage > 0 ? [shuffleTopic(deployment, stage)] : []),
  ];
  const expected = [
    [plan.source.topic, sourceTopicId],
    [plan.sink.topic, sinkTopicId],
    ...internal.map((topic) => [topic, internalTopicIds[topic]]),
  ];
  const found = await Promise.all(expected.map(([topic]) => log.topic(topic)));
  for (const [index, [topic, id]] of expected.entries()) {
    if (found[index]?.id !== id) throw topicReplaced(topic, name);
  }
}
