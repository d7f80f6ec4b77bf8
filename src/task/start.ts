import type { Log } from '../log/log.js';
import type { SourceRead } from '../plan/stages.js';

/** Where a reader of the source begins. `lowest` keeps it out of an earlier query's rows. */
export async function startOffsets(
  log: Log,
  source: SourceRead,
  lowest: readonly number[] = [],
): Promise<number[]> {
  const { topic, start } = source;
  const offsets: number[] = [];
  for (const [partition, bounds] of (await log.bounds(topic)).entries()) {
    const named = start === 'latest' ? bounds.end : bounds.start;
    const offset =
      typeof start === 'number' ? await log.offsetAt({ topic, partition }, start) : named;
    offsets.push(Math.max(offset, lowest[partition] ?? 0));
  }
  return offsets;
}
