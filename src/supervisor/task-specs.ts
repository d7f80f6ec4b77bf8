import { randomUUID } from 'node:crypto';
import type { Catalog } from '../catalog/catalog.js';
import { type Deployment, tasksOf } from '../catalog/deployment.js';
import type { Log } from '../log/log.js';
import { shortHash } from '../plan/topics.js';
import type { TaskSpec } from '../task/spec.js';

export type RunMode = 'continuous' | 'once' | 'final';

/** What a task reads from the catalog when it starts, and can change without a rebuild. */
function layoutOf({ tasks, plan }: Deployment, catalog: Catalog): string {
  const writers = catalog
    .writersOf(plan.source.topic)
    .map((writer) => [writer.incarnation, writer.tasks]);
  return shortHash(JSON.stringify([tasks, plan.source.onUnreadable, writers.sort()]));
}

/** The tasks of every active processor. A bounded run fixes the ends of their inputs now. */
export async function planTasks(log: Log, catalog: Catalog, mode: RunMode): Promise<TaskSpec[]> {
  const id = randomUUID();
  const specs: TaskSpec[] = [];
  for (const deployment of catalog.active) {
    const { incarnation, plan } = deployment;
    const bounds = mode === 'continuous' ? undefined : await log.bounds(plan.source.topic);
    const layout = layoutOf(deployment, catalog);
    for (const task of tasksOf(deployment)) {
      const end = task.stage === 0 ? (bounds?.at(task.partition)?.end ?? 0) : 0;
      specs.push({
        ...task,
        incarnation,
        layout,
        run: bounds && { id, final: mode === 'final', end },
      });
    }
  }
  return specs;
}
