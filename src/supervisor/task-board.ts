import { type TaskAddress, taskId } from '../catalog/deployment.js';
import type { Metrics, TaskStatus } from '../telemetry/metrics.js';
import {
  type Counts,
  countsOf,
  type TaskProgress,
  type TaskReport,
  type TaskState,
} from '../telemetry/reports.js';

export interface TaskEntry extends TaskStatus {
  state: TaskState;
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

  of(processor: string): TaskEntry[] {
    return this.tasks.filter((task) => task.processor === processor);
  }

  countsOf(processor: string): Counts {
    const tasks = this.of(processor);
    return countsOf((name) => tasks.reduce((sum, { counts }) => sum + counts[name], 0));
  }

  add(task: TaskAddress): void {
    if (this.entry(task)) return;
    const { processor, stage, partition } = task;
    this.entries.set(taskId(task), {
      processor,
      stage,
      partition,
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
    if (!entry) return undefined;
    const { processor, progress, failure } = report;
    // A task that is handed back after its end is still done.
    if (entry.state !== 'done') entry.state = report.state;
    if (failure) {
      entry.failures++;
      this.metrics.addTaskRestart(processor);
    }
    if (!progress) return entry;

    for (const reading of progress.functionMetrics) this.metrics.functions.add(report, reading);
    // A task's first report comes before its first commit, and so holds what earlier runs did.
    const before = entry.progress ?? progress;
    // After a handover, the last word of the old worker may come after the first of the new.
    if (progress.position < before.position) return entry;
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
