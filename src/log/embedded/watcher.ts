import type { Position } from '../log.js';
import { Waiters } from '../waiters.js';
import type { Connection } from './log-file.js';

/** SQLite cannot announce another process's commit, so one timer asks on behalf of all waiters. */
const POLL_INTERVAL_MS = 10;
/** Once nothing has been committed for a while it asks less often, which keeps an idle process quiet. */
const QUIET_AFTER_MS = 2000;
const QUIET_POLL_INTERVAL_MS = 50;

export class Watcher {
  private readonly waiters = new Waiters();
  private timer?: NodeJS.Timeout;
  private seenVersion?: number;
  private changedAt = 0;

  constructor(private readonly reader: Connection) {}

  wait(positions: readonly Position[], timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (this.anyReadable(positions)) return Promise.resolve();
    this.timer ??= setTimeout(() => this.poll(), POLL_INTERVAL_MS);
    return this.waiters.add(positions, timeoutMs, signal).woken;
  }

  private poll(): void {
    if (this.waiters.all.size > 0) this.check();
    clearTimeout(this.timer);
    const delayMs =
      Date.now() - this.changedAt > QUIET_AFTER_MS ? QUIET_POLL_INTERVAL_MS : POLL_INTERVAL_MS;
    this.timer = this.waiters.all.size > 0 ? setTimeout(() => this.poll(), delayMs) : undefined;
  }

  check(): void {
    try {
      const version = this.reader.prepare<number>('PRAGMA data_version').pluck().get();
      if (version === this.seenVersion) return;
      this.seenVersion = version;
      this.changedAt = Date.now();
      for (const waiter of this.waiters.all) if (this.anyReadable(waiter.positions)) waiter.wake();
    } catch {
      // Each waiter meets the fault again in its own read, where it can be handled.
      this.close();
    }
  }

  /** A partition that is gone counts too: its reader has to find out. */
  private anyReadable(positions: readonly Position[]): boolean {
    return positions.some(
      (position) => this.reader.findPartition(position)?.end !== position.offset,
    );
  }

  close(): void {
    this.waiters.wakeAll();
    this.poll();
  }
}
