import { WeirError } from '../errors.js';
import { DRAIN_TIMEOUT_MS } from '../limits.js';
import type { TaskRunner } from '../scheduler/scheduler.js';
import { type Server, startServer } from '../server/server.js';
import { LagMeter } from '../supervisor/lag.js';
import { TaskBoard } from '../supervisor/task-board.js';
import { createLogger } from '../telemetry/logger.js';
import { Metrics } from '../telemetry/metrics.js';
import { Worker } from '../worker/worker.js';
import { listenOf, type ProcessFlags } from './run-options.js';
import { settingsOf } from './settings.js';
import { stopSignal } from './terminal.js';

export async function worker(flags: ProcessFlags): Promise<void> {
  const settings = await settingsOf(flags);
  if (!settings.redis) {
    throw new WeirError(
      'A worker takes its tasks from a queue, so it needs --kafka and --redis.',
      'On one machine, `weir run` starts workers by itself.',
    );
  }
  const logger = createLogger(settings.logLevel);
  const drain = stopSignal();
  drain.addEventListener('abort', () => {
    logger.info('stopping: tasks are committing what they have');
    // With Kafka away they cannot, and nothing is lost by leaving.
    setTimeout(() => process.exit(1), DRAIN_TIMEOUT_MS).unref();
  });

  const own = await Worker.open(settings, logger);
  let server: Server | undefined;
  try {
    const metrics = new Metrics();
    const board = new TaskBoard(metrics);
    const lag = new LagMeter(own.log, own.catalog);
    metrics.watchTasks(
      () => board.tasks,
      (task) => lag.of(task),
    );
    let joined = false;
    const listen = listenOf(flags, false);
    server =
      listen &&
      (await startServer({
        ...listen,
        registry: metrics.registry,
        isReady: () => joined && !drain.aborted,
      }));
    await own.serveQueue(settings.redis, drain, recording(own.host, board), (name) => {
      joined = true;
      logger.info(
        { worker: name, slots: settings.slots, url: server?.url },
        'taking tasks from the queue',
      );
    });
  } finally {
    server?.close();
    await own.log.close();
  }
}

/** Also puts each task's reports on this worker's own board, for as long as it runs here. */
function recording(host: TaskRunner, board: TaskBoard): TaskRunner {
  return {
    storedStates: () => host.storedStates(),
    async run(spec, lease) {
      board.add(spec);
      await host.run(spec, {
        signal: lease.signal,
        isHeld: () => lease.isHeld(),
        report(report) {
          board.record(report);
          lease.report(report);
        },
      });
      board.remove(spec);
    },
  };
}
