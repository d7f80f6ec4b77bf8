/** A child process's side of the worker pool. */
import { HEARTBEAT_INTERVAL_MS } from '../limits.js';
import { currentUsage } from '../telemetry/reports.js';
import type { FromWorker, ToWorker } from './messages.js';

export function tellParent(message: FromWorker): Promise<void> {
  return new Promise((resolve) => process.send?.(message, undefined, {}, () => resolve()));
}

/** Sends heartbeats from now on. The signal comes when the process is to hand its tasks over and end. */
export function attachToParent(): AbortSignal {
  // However the supervisor ends, its channel closes. Whatever is uncommitted here is redone later.
  process.on('disconnect', () => process.exit(1));
  if (!process.connected) process.exit(1);
  // Ctrl-C reaches the whole process group, and the supervisor then leads the drain.
  process.on('SIGINT', () => {});

  const beat = (): void => void tellParent({ kind: 'heartbeat', usage: currentUsage() });
  setInterval(beat, HEARTBEAT_INTERVAL_MS);
  beat();
  const drain = new AbortController();
  process.on('SIGTERM', () => drain.abort());
  process.on('message', (message: ToWorker) => {
    if (message.kind === 'drain') drain.abort();
  });
  return drain.signal;
}
