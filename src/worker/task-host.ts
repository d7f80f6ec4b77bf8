import { setImmediate } from 'node:timers/promises';
import { Backoff, pause } from '../backoff.js';
import { Catalog } from '../catalog/catalog.js';
import { messageOf, WeirError } from '../errors.js';
import { CACHE_BYTES, HEARTBEAT_INTERVAL_MS, TASK_CACHE_BYTES_MIN } from '../limits.js';
import type { Log } from '../log/log.js';
import type { TaskRunner } from '../scheduler/scheduler.js';
import { PermanentError, type TaskEnvironment, type TaskSpec } from '../task/spec.js';
import { Task } from '../task/task.js';
import type { Logger } from '../telemetry/logger.js';
import type { TaskReport } from '../telemetry/reports.js';
import { NewerFormatError } from '../versions.js';

type Report = (details: Pick<TaskReport, 'state' | 'progress' | 'failure'>) => void;

/** Runs many tasks in turns on one event loop. A task's failure touches no other. */
export class TaskHost implements TaskRunner {
  private readonly catalog: Catalog;
  private statefulTasks = 0;

  constructor(
    private readonly log: Log,
    private readonly stateFolder: string,
    private readonly logger: Logger,
  ) {
    this.catalog = new Catalog(log);
  }

  async run(
    spec: TaskSpec,
    signal: AbortSignal,
    send: (report: TaskReport) => void,
  ): Promise<void> {
    const { processor, stage, partition } = spec;
    const report: Report = (details) => send({ processor, stage, partition, ...details });
    const logger = this.logger.child({ processor, task: `${stage + 1}.${partition}` });
    const environment: TaskEnvironment = {
      log: this.log,
      catalog: this.catalog,
      stateFolder: this.stateFolder,
      logger,
      now: Date.now,
      cacheBytes: () =>
        Math.max(TASK_CACHE_BYTES_MIN, CACHE_BYTES / Math.max(1, this.statefulTasks)),
    };

    for (const backoff = new Backoff(); ;) {
      try {
        return await this.attempt(environment, spec, signal, report);
      } catch (error) {
        if (signal.aborted && error === signal.reason) break;
        const delayMs = backoff.next();
        const permanent = error instanceof PermanentError || error instanceof NewerFormatError;
        const message = messageOf(error);
        logger.error(
          { delayMs, ...(error instanceof WeirError ? {} : { err: error }) },
          `task failed: ${message}`,
        );
        report({ state: 'failed', failure: { message, permanent } });
        await pause(delayMs, signal);
        if (signal.aborted) break;
      }
    }
    report({ state: 'stopped' });
  }

  private async attempt(
    environment: TaskEnvironment,
    spec: TaskSpec,
    signal: AbortSignal,
    report: Report,
  ): Promise<void> {
    report({ state: 'restoring' });
    const task = await Task.open(environment, spec, signal);
    const share = Number(task.isStateful);
    this.statefulTasks += share;
    report({ state: 'running', progress: task.takeProgress() });
    const reporter = setInterval(() => {
      const progress = task.takeProgress();
      if (progress.commitSeconds.length > 0) report({ state: 'running', progress });
    }, HEARTBEAT_INTERVAL_MS);

    let failure: unknown;
    try {
      let turn;
      while (!signal.aborted && (turn = await task.turn()) !== 'done') {
        await (turn === 'busy' ? setImmediate() : task.wait(signal));
      }
      if (turn !== 'done') await task.finish();
      report({ state: turn === 'done' ? 'done' : 'stopped', progress: task.takeProgress() });
    } catch (error) {
      failure = error;
      report({ state: 'running', progress: task.takeProgress() });
      throw error;
    } finally {
      clearInterval(reporter);
      this.statefulTasks -= share;
      task.close(failure);
    }
  }
}
