import { type TaskAddress, taskId } from '../catalog/deployment.js';
import type { TaskSpec } from '../task/spec.js';
import type { Metrics, TaskStatus } from '../telemetry/metrics.js';
import {
  type Counts,
  countsOf,
  sumOf,
  type TaskProgress,
  type TaskReport,
  type TaskState,
} from '../telemetry/reports.js';

export interface TaskEntry extends TaskStatus {
  readonly incarnation: string;
  state: TaskState;
  worker?: string;
  /** Why it last failed, until it commits again. */
  failure?: string;
  /** Since this supervisor started. */
  hasCommitted?: boolean;
  progress?: TaskProgress;
  /** What it has committed since this supervisor started. */
  counts: Counts;
  /** Failures since it last got any further. */
  failures: number;
}

const NOTHING = countsOf(() => 0);

/** What the tasks last reported. It turns their totals into the metrics' counters. */
export class TaskBoard {
  private readonly entries = new Map<string, TaskEntry>();

  constructor(private readonly metrics: Metrics) {}

  get tasks(): TaskEntry[] {
    return [...this.entries.values()];
  }

  get allStarted(): boolean {
    return this.tasks.every(
      ({ state, failures }) => failures > 0 || state === 'running' || state === 'done',
    );
  }

  entry(task: TaskAddress): TaskEntry | undefined {
    return this.entries.get(taskId(task));
  }

  byProcessor(): Map<string, TaskEntry[]> {
    const groups = new Map<string, TaskEntry[]>();
    for (const task of this.entries.values()) {
      const group = groups.get(task.processor) ?? [];
      groups.set(task.processor, group);
      group.push(task);
    }
    return groups;
  }

  /** By processor. */
  counts(): Map<string, Counts> {
    return new Map(
      [...this.byProcessor()].map(([name, tasks]) => [
        name,
        sumOf(tasks.map(({ counts }) => counts)),
      ]),
    );
  }

  /** Makes these its tasks. */
  keepOnly(tasks: readonly TaskSpec[]): void {
    const ids = new Set(tasks.map(taskId));
    for (const id of this.entries.keys()) if (!ids.has(id)) this.entries.delete(id);
    for (const task of tasks) this.add(task);
  }

  add(task: TaskSpec): void {
    const { processor, stage, partition, incarnation } = task;
    if (this.entry(task)?.incarnation === incarnation) return;
    this.entries.set(taskId(task), {
      processor,
      stage,
      partition,
      incarnation,
      state: 'pending',
      counts: NOTHING,
      failures: 0,
    });
    this.metrics.addCounts(processor, NOTHING);
  }

  remove(task: TaskAddress): void {
    this.entries.delete(taskId(task));
  }

  record(report: TaskReport): TaskEntry | undefined {
    const entry = this.entry(report);
    if (entry?.incarnation !== (report.progress?.incarnation ?? entry?.incarnation) || !entry)
      return undefined;
    const { processor, progress, failure } = report;
    // A task that is handed back after its end is still done.
    if (entry.state !== 'done') entry.state = report.state;
    entry.worker = report.worker;
    if (progress?.commitSeconds.length) [entry.failure, entry.hasCommitted] = [undefined, true];
    if (failure) {
      entry.failure = failure.message;

      entry.failures++;
      this.metrics.addTaskRestart(processor);
    }
    if (!progress) return entry;

    for (const reading of progress.functionMetrics) this.metrics.functions.add(report, reading);
    // A task's first report comes before its first commit, and so holds what earlier runs did.
    const before = entry.progress ?? progress;
    // After a handover, the last word of the old worker may come after the first of the new.
    if ((progress.planVersion - before.planVersion || progress.position - before.position) < 0)
      return entry;
    const added = countsOf((name) => Math.max(0, progress.totals[name] - before.totals[name]));
    const { counts } = entry;
    entry.counts = countsOf((name) => counts[name] + added[name]);
    entry.progress = progress;
    if (progress.position > before.position) entry.failures = 0;
    this.metrics.addCounts(processor, added);
    for (const seconds of progress.commitSeconds) this.metrics.addCommit(processor, seconds);
    return entry;
  }
}
