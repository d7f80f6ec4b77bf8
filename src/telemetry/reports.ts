/** What tasks and workers say about themselves. It crosses processes, so it is plain data. */
import type { FunctionReading } from './function-meter.js';

export const TASK_STATES = [
  'pending',
  'restoring',
  'running',
  'done',
  'failed',
  'stopped',
] as const;

export type TaskState = (typeof TASK_STATES)[number];

export const REJECT_REASONS = ['unreadable', 'untimed', 'future', 'late', 'error'] as const;

export type RejectReason = (typeof REJECT_REASONS)[number];

/** The order is stored in every task's state, so new ones go at the end. */
export const COUNTERS = [
  'recordsIn',
  'bytesIn',
  'recordsOut',
  'bytesOut',
  'purged',
  'expiredOnArrival',
  ...REJECT_REASONS,
] as const;

export type Counts = Record<(typeof COUNTERS)[number], number>;

export function countsOf(valueOf: (name: keyof Counts, index: number) => number): Counts {
  return Object.fromEntries(COUNTERS.map((name, index) => [name, valueOf(name, index)])) as Counts;
}

export interface TaskProgress {
  /** Committed, since the processor was created. They are in its state, so a crash changes none. */
  readonly totals: Counts;
  readonly position: number;
  /** Null until it has one. */
  readonly watermark: number | null;
  readonly stateBytes: number;
  /** How long each commit since the last report took. */
  readonly commitSeconds: readonly number[];
  readonly functionMetrics: readonly FunctionReading[];
}

export interface TaskReport {
  readonly processor: string;
  readonly stage: number;
  readonly partition: number;
  readonly state: TaskState;
  readonly progress?: TaskProgress;
  /** Set once per failure. If it is permanent, the same input will fail again. */
  readonly failure?: { readonly message: string; readonly permanent: boolean };
}

export interface WorkerUsage {
  readonly memoryBytes: number;
  readonly cpuSeconds: number;
}

export function currentUsage(): WorkerUsage {
  const { user, system } = process.cpuUsage();
  return { memoryBytes: process.memoryUsage.rss(), cpuSeconds: (user + system) / 1e6 };
}
