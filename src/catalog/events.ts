import { EVENT_LENGTH_MAX, EVENTS_KEPT_MAX } from '../limits.js';
import type { Catalog, CatalogChange } from './catalog.js';
import type { Deployment } from './deployment.js';

/** Adds to a processor's history. A commit may have one of these per processor. */
export function eventEntry(
  catalog: Catalog,
  { name, version }: Deployment,
  kind: string,
  message: string,
): CatalogChange {
  const event = {
    at: Date.now(),
    version,
    kind,
    message: message.slice(0, EVENT_LENGTH_MAX).toWellFormed(),
  };
  return {
    kind: 'events',
    name,
    value: [...catalog.eventsOf(name), event].slice(-EVENTS_KEPT_MAX),
  };
}

/** Why it last failed, if nothing has happened to it since. */
export function lastFailureOf(catalog: Catalog, processor: string): string | undefined {
  const last = catalog.eventsOf(processor).at(-1);
  return last?.kind === 'errored' ? last.message : undefined;
}
