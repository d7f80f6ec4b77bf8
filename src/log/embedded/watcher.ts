import type { Position } from '../log.js';
import type { Connection } from './log-file.js';

/** SQLite cannot announce another process's commit, so one timer asks on behalf of all waiters. */
const POLL_INTERVAL_MS = 10;

interface Waiter {
  readonly positions: readonly Position[];
  readonly wake: () => void;
}

export class Watcher {
  private readonly waiters = new Set<Waiter>();
  private timer?: NodeJS.Timeout;
  private seenVersion?: number;

  constructor(private readonly reader: Connection) {}

  wait(positions: readonly Position[], timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted || this.anyReadable(positions)) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timeout);
        signal?.removeEventListener('abort', wake);
        this.waiters.delete(waiter);
        resolve();
      };
      const waiter = { positions, wake };
      const timeout = setTimeout(wake, timeoutMs);
      signal?.addEventListener('abort', wake);
      this.waiters.add(waiter);
      this.timer ??= setInterval(() => this.poll(), POLL_INTERVAL_MS);
    });
  }

  private poll(): void {
    if (this.waiters.size > 0) return this.check();
    clearInterval(this.timer);
    this.timer = undefined;
  }

  check(): void {
    try {
      const version = this.reader.prepare<number>('PRAGMA data_version').pluck().get();
      if (version === this.seenVersion) return;
      this.seenVersion = version;
      for (const waiter of this.waiters) if (this.anyReadable(waiter.positions)) waiter.wake();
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
    for (const waiter of this.waiters) waiter.wake();
    this.poll();
  }
}
