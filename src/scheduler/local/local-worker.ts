/** The worker's side of the local scheduler. */
import { aborted } from '../../backoff.js';
import { taskId } from '../../catalog/deployment.js';
import type { TaskSpec } from '../../task/spec.js';
import type { ToWorker } from '../messages.js';
import { tellParent } from '../parent.js';
import type { Lease, TaskRunner } from '../scheduler.js';
import { WORKER_NAME_VARIABLE } from '../worker-pool.js';

/** Runs the tasks that the supervisor sends, until the signal. Call it before anything is awaited. */
export async function serveSupervisor(
  runner: Promise<TaskRunner>,
  drain: AbortSignal,
): Promise<void> {
  const worker = process.env[WORKER_NAME_VARIABLE];
  const running = new Map<string, { stop: AbortController; ended: Promise<void> }>();

  const start = (spec: TaskSpec): void => {
    const task = taskId(spec);
    const stop = new AbortController();
    const lease: Lease = {
      signal: stop.signal,
      report: (report) => void tellParent({ kind: 'report', report: { ...report, worker } }),
      // The supervisor gives a task to another only after this one has let go of it, or died.
      isHeld: () => Promise.resolve(true),
    };
    const ended = runner.then(
      async (host) => {
        await host.run(spec, lease);
        running.delete(task);
        await tellParent({ kind: 'released', task, done: !stop.signal.aborted });
      },
      () => {},
    );
    running.set(task, { stop, ended });
  };

  process.on('message', (message: ToWorker) => {
    if (message.kind === 'stop') running.get(message.task)?.stop.abort();
    else if (message.kind === 'start' && !drain.aborted) start(message.spec);
  });
  await runner;
  await aborted(drain);
  for (const { stop } of running.values()) stop.abort();
  await Promise.all([...running.values()].map(({ ended }) => ended));
}
