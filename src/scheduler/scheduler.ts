/**
 * Places tasks on workers, and nothing more: the log's fence is what keeps a task to one owner.
 * `test/scheduler/contract.ts` is its suite.
 */
import type { TaskSpec } from '../task/spec.js';
import type { TaskReport, WorkerUsage } from '../telemetry/reports.js';

export const DEFAULT_SLOTS = 16;

export interface WorkerInfo {
  /** How many tasks it should have. It takes more if no other worker can. */
  readonly slots: number;
  /** How many it has. */
  readonly tasks: number;
  /** It is a child process of this supervisor's. */
  readonly isOwn: boolean;
  readonly usage?: WorkerUsage;
}

export interface Scheduler {
  /** Makes these the tasks that run. Each is placed while any worker lives; others are stopped. */
  place(tasks: readonly TaskSpec[]): void;
  /** The live workers, by name. */
  workers(): ReadonlyMap<string, WorkerInfo>;
  /** How many tasks are waiting or running. */
  readonly depth: number;
  /** Sets the count of its own workers. One too many hands its tasks over before it ends. */
  resize(count: number): void;
  /** Lets the tasks on its own workers commit, and ends those workers. Others go on. */
  close(): Promise<void>;
}

export interface SchedulerEvents {
  /** A task whose worker has died is reported as failed, and placed again. */
  onReport(report: TaskReport): void;
  onWorkerDeath(): void;
}

/** A task's place on a worker. */
export interface Lease {
  /** Ends the task, which then commits what it has. */
  readonly signal: AbortSignal;
  report(report: TaskReport): void;
  /** Whether the task is sure to be this worker's still. Without that, fencing could hit its successor. */
  isHeld(): Promise<boolean>;
}

/** The worker's side: what a scheduler drives. */
export interface TaskRunner {
  /** Runs a task, starting it again after failures, until it is done or the lease's signal stops it. */
  run(spec: TaskSpec, lease: Lease): Promise<void>;
  /** The tasks whose state it has on disk, by `stateName`. */
  storedStates(): string[];
}

export function workerDeathReport(
  { processor, stage, partition }: TaskSpec,
  cause: string,
): TaskReport {
  return {
    processor,
    stage,
    partition,
    state: 'failed',
    failure: { message: `Its worker died (${cause}).`, permanent: false },
  };
}
