import type { Catalog, CatalogChange } from '../catalog/catalog.js';
import { eventEntry, lastFailureOf } from '../catalog/events.js';
import type { TaskBoard } from './task-board.js';

/** The events of processors that have failed in a new way, or got over it. The same failure again is none. */
export function healthEvents(catalog: Catalog, board: TaskBoard): CatalogChange[] {
  const byProcessor = board.byProcessor();
  return catalog.active.flatMap((deployment) => {
    const tasks = byProcessor.get(deployment.name) ?? [];
    const failures = tasks.flatMap(({ failure }) => failure ?? []);
    const last = lastFailureOf(catalog, deployment.name);
    if (failures.length > 0)
      return failures.some((failure) => last !== undefined && failure.startsWith(last))
        ? []
        : eventEntry(catalog, deployment, 'errored', failures[0]);
    const hasRecovered =
      last !== undefined && tasks.length > 0 && tasks.every(({ hasCommitted }) => hasCommitted);
    return hasRecovered ? eventEntry(catalog, deployment, 'recovered', '') : [];
  });
}
