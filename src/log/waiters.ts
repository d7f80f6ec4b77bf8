import type { Position } from './log.js';

export interface Waiter {
  readonly positions: readonly Position[];
  readonly wake: () => void;
  readonly woken: Promise<void>;
}

/** The callers of `waitForRecords`. Each leaves when it is woken, times out, or gets its signal. */
export class Waiters {
  readonly all = new Set<Waiter>();

  add(positions: readonly Position[], timeoutMs: number, signal?: AbortSignal): Waiter {
    let resolve: () => void;
    const woken = new Promise<void>((done) => (resolve = done));
    const wake = (): void => {
      clearTimeout(timeout);
      signal?.removeEventListener('abort', wake);
      this.all.delete(waiter);
      resolve();
    };
    const waiter = { positions, wake, woken };
    const timeout = setTimeout(wake, timeoutMs);
    signal?.addEventListener('abort', wake);
    this.all.add(waiter);
    if (signal?.aborted) wake();
    return waiter;
  }

  wakeAll(): void {
    for (const waiter of this.all) waiter.wake();
  }
}
