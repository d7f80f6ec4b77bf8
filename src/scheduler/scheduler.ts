/** Places tasks on workers, and nothing more: the log's fence is what keeps a task to one owner. */
import type { TaskSpec } from '../task/spec.js';
import type { TaskReport, WorkerUsage } from '../telemetry/reports.js';

export interface Scheduler {
  /** Makes these the tasks that run. Each is placed while any worker lives; others are stopped. */
  place(tasks: readonly TaskSpec[]): Promise<void>;
  /** The live workers, by name. */
  workers(): ReadonlyMap<string, WorkerUsage | undefined>;
  /** Lets the tasks on its own workers commit, and ends those workers. */
  close(): Promise<void>;
}

export interface SchedulerEvents {
  /** A task whose worker has died is reported as failed, and placed again. */
  onReport(report: TaskReport): void;
  onWorkerDeath(): void;
}

/** The worker's side: what a scheduler drives. */
export interface TaskRunner {
  /** Runs a task, starting it again after failures, until it is done or the signal stops it. */
  run(spec: TaskSpec, signal: AbortSignal, report: (report: TaskReport) => void): Promise<void>;
}
