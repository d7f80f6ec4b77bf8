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

export function sumOf(list: readonly Counts[]): Counts {
  return countsOf((name) => list.reduce((sum, counts) => sum + counts[name], 0));
}

export function rejectsIn(counts: Counts): number {
  return REJECT_REASONS.reduce((sum, reason) => sum + counts[reason], 0);
}

export function countsOf(valueOf: (name: keyof Counts, index: number) => number): Counts {
  return Object.fromEntries(COUNTERS.map((name, index) => [name, valueOf(name, index)])) as Counts;
}

/** Times are epoch milliseconds, and null until there is one. */
export interface SourceProgress {
  /** The highest event time that it has read. */
  readonly highest: number | null;
  /** When it last read a record, by the wall clock. */
  readonly lastRecordAt: number | null;
  readonly idle: boolean;
}

/** What a task's last commit says of it. */
export interface Committed {
  /** Since the processor was created. They are in its state, so a crash changes none. */
  readonly totals: Counts;
  readonly position: number;
  /** Null until it has one. */
  readonly watermark: number | null;
  readonly source?: SourceProgress;
}

export interface TaskProgress extends Committed {
  readonly incarnation: string;
  readonly planVersion: number;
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
  readonly worker?: string;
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
