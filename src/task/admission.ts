/** What must hold before a task starts. */
import type { Catalog } from '../catalog/catalog.js';
import type { Deployment } from '../catalog/deployment.js';
import type { Log } from '../log/log.js';
import { PermanentError, type TaskSpec, topicReplaced } from './spec.js';

export async function deploymentOf(catalog: Catalog, spec: TaskSpec): Promise<Deployment> {
  await catalog.refresh();
  const deployment = catalog.deployment(spec.processor);
  if (deployment?.incarnation === spec.incarnation && deployment.state === 'active')
    return deployment;
  throw new PermanentError(`This version of ${spec.processor} is no longer deployed.`);
}

export async function checkTopics(
  log: Log,
  { name, plan, sourceTopicId, sinkTopicId }: Deployment,
): Promise<void> {
  const [source, sink] = await Promise.all([
    log.topic(plan.source.topic),
    log.topic(plan.sink.topic),
  ]);
  if (source?.id !== sourceTopicId) throw topicReplaced(plan.source.topic, name);
  if (sink?.id !== sinkTopicId) throw topicReplaced(plan.sink.topic, name);
}
