/** The worker's side of the local scheduler. */
import { taskId } from '../catalog/deployment.js';
import { HEARTBEAT_INTERVAL_MS } from '../limits.js';
import type { TaskSpec } from '../task/spec.js';
import type { FromWorker, ToWorker } from './messages.js';
import type { TaskRunner } from './scheduler.js';

function send(message: FromWorker): Promise<void> {
  return new Promise((resolve) => process.send?.(message, undefined, {}, () => resolve()));
}

function sendHeartbeat(): Promise<void> {
  const { user, system } = process.cpuUsage();
  return send({
    kind: 'heartbeat',
    usage: { memoryBytes: process.memoryUsage.rss(), cpuSeconds: (user + system) / 1e6 },
  });
}

/** Runs the tasks that the supervisor sends, until it is told to drain. */
export async function serveSupervisor(runner: TaskRunner): Promise<void> {
  const running = new Map<string, { stop: AbortController; ended: Promise<void> }>();
  const heartbeat = setInterval(() => void sendHeartbeat(), HEARTBEAT_INTERVAL_MS);
  void sendHeartbeat();

  const start = (spec: TaskSpec): void => {
    const task = taskId(spec);
    const stop = new AbortController();
    const ended = runner
      .run(spec, stop.signal, (report) => void send({ kind: 'report', report }))
      .then(() => {
        running.delete(task);
        return send({ kind: 'released', task, done: !stop.signal.aborted });
      });
    running.set(task, { stop, ended });
  };

  let draining = false;
  await new Promise<void>((resolve) => {
    const drain = (): void => {
      draining = true;
      resolve();
    };
    process.on('SIGTERM', drain);
    process.on('message', (message: ToWorker) => {
      if (message.kind === 'drain') drain();
      else if (message.kind === 'stop') running.get(message.task)?.stop.abort();
      else if (!draining) start(message.spec);
    });
  });

  for (const { stop } of running.values()) stop.abort();
  await Promise.all([...running.values()].map(({ ended }) => ended));
  clearInterval(heartbeat);
  await sendHeartbeat();
}
