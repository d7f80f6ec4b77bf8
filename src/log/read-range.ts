import { setImmediate } from 'node:timers/promises';
import type { Fetched, Log, Position } from './log.js';

export interface Stretch extends Fetched {
  /** Records of `batches` before this offset, or from `next` on, do not belong to it. */
  readonly from: number;
}

const BLOCKED_WAIT_MS = 1000;

/**
 * Reads a partition up to an offset, by default its end as the first read finds it. The event loop
 * gets a turn between reads.
 */
export async function* readRange(
  log: Log,
  start: Position,
  until?: number,
  signal?: AbortSignal,
): AsyncGenerator<Stretch> {
  for (let position = start; position.offset < (until ?? Infinity);) {
    signal?.throwIfAborted();
    const fetched = await log.read(position);
    until = Math.min(until ?? Infinity, fetched.end);
    if (position.offset >= until) return;
    if (fetched.next === position.offset) {
      await log.waitForRecords([position], BLOCKED_WAIT_MS, signal);
      continue;
    }
    yield {
      ...fetched,
      from: Math.max(position.offset, fetched.start),
      next: Math.min(fetched.next, until),
    };
    position = { ...position, offset: fetched.next };
    await setImmediate();
  }
}
