/** Which worker should have which task. Every worker works this out alike, from what all can see. */
import { stateName } from '../../catalog/deployment.js';
import type { TaskSpec } from '../../task/spec.js';
import type { Presence } from './board.js';

type Candidate = Pick<Presence, 'name' | 'slots' | 'running' | 'locked' | 'stored' | 'draining'>;

interface Share {
  readonly name: string;
  readonly stored: ReadonlySet<string>;
  readonly running: readonly string[];
  quota: number;
  count: number;
}

/**
 * Shares go by slots. A task stays where it runs unless that worker is over its share, and otherwise goes
 * where its state is, if there is room. Gives a worker's name per job id.
 */
export function shareOut(
  jobs: ReadonlyMap<string, TaskSpec>,
  all: readonly Candidate[],
): Map<string, string> {
  const workers = all
    .filter(({ draining }) => !draining)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const lockedAnywhere = new Set(all.flatMap(({ locked }) => locked));
  const slots = workers.reduce((sum, worker) => sum + worker.slots, 0);
  const shares = workers.map(({ name, stored, running, locked, slots: own }): Share => ({
    name,
    stored: new Set(stored),
    running: running.filter(
      (id) => jobs.has(id) && (locked.includes(id) || !lockedAnywhere.has(id)),
    ),
    quota: Math.floor((jobs.size * own) / slots),
    count: 0,
  }));
  // What does not divide goes to those who have most already, so that nothing moves for its sake.
  const left = shares.reduce((rest, { quota }) => rest - quota, jobs.size);
  const byExcess = shares.toSorted(
    (a, b) => b.running.length - b.quota - (a.running.length - a.quota),
  );
  for (const share of byExcess.slice(0, left)) share.quota++;

  const owners = new Map<string, string>();
  const give = (id: string, share: Share | undefined): void => {
    if (!share || share.count >= share.quota || owners.has(id)) return;
    owners.set(id, share.name);
    share.count++;
  };
  const roomiest = (choices: readonly Share[]): Share | undefined =>
    choices
      .toSorted((a, b) => a.count / (a.quota || 0.5) - b.count / (b.quota || 0.5))
      .find(({ count, quota }) => count < quota);

  const elsewhere = (id: string, share: Share): boolean =>
    shares.some(
      (other) => other !== share && other.stored.has(stateName(jobs.get(id) as TaskSpec)),
    );
  for (const share of shares) {
    // By partition, so that what a worker gives up is a part of every stage. First goes what others have state for.
    const rank = (id: string): number =>
      (jobs.get(id) as TaskSpec).partition +
      (elsewhere(id, share) ? Number.MAX_SAFE_INTEGER / 2 : 0);
    const ranked =
      share.running.length > share.quota
        ? share.running.toSorted((a, b) => rank(a) - rank(b))
        : share.running;
    for (const id of ranked) give(id, share);
  }
  for (const [id, spec] of jobs) {
    if (!owners.has(id))
      give(id, roomiest(shares.filter(({ stored }) => stored.has(stateName(spec)))));
  }
  for (const id of jobs.keys()) if (!owners.has(id)) give(id, roomiest(shares));
  return owners;
}
