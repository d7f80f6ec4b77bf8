/** Keeps the tasks of the deployed processors running, and knows how they are doing. */
import { randomUUID } from 'node:crypto';
import { aborted } from '../backoff.js';
import type { Catalog } from '../catalog/catalog.js';
import { type Deployment, inputTopic, taskId, tasksOf } from '../catalog/deployment.js';
import { BOUNDED_RUN_ATTEMPTS } from '../limits.js';
import type { Bounds, Log } from '../log/log.js';
import type { Scheduler, SchedulerEvents } from '../scheduler/scheduler.js';
import type { TaskSpec } from '../task/spec.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics, TaskStatus } from '../telemetry/metrics.js';
import type { Counts, TaskReport } from '../telemetry/reports.js';
import { fence } from './deploy.js';
import { TaskBoard } from './task-board.js';

export type RunMode = 'continuous' | 'once' | 'final';

export interface ProcessorOutcome {
  readonly name: string;
  readonly counts: Counts;
  readonly done: boolean;
  /** Why a bounded run gave it up. */
  readonly failure?: string;
}

/** The tasks of every active processor. A bounded run fixes the ends of their inputs now. */
export async function planTasks(log: Log, catalog: Catalog, mode: RunMode): Promise<TaskSpec[]> {
  const id = randomUUID();
  const specs: TaskSpec[] = [];
  for (const deployment of catalog.active) {
    const bounds = await log.bounds(deployment.plan.source.topic);
    for (const task of tasksOf(deployment)) {
      const end = task.stage === 0 ? bounds[task.partition].end : 0;
      const run = mode === 'continuous' ? undefined : { id, final: mode === 'final', end };
      specs.push({ ...task, incarnation: deployment.incarnation, run });
    }
  }
  return specs;
}

export class Supervisor {
  readonly board: TaskBoard;
  private readonly scheduler: Scheduler;
  private readonly failures = new Map<string, string>();
  private readonly warnedOfExpiry = new Set<string>();
  private readonly ended = new AbortController();
  private readonly boundsAsked = new Map<string, Promise<Bounds[]>>();
  private specs: TaskSpec[] = [];
  private placed = false;

  constructor(
    private readonly log: Log,
    private readonly catalog: Catalog,
    private readonly mode: RunMode,
    makeScheduler: (events: SchedulerEvents) => Scheduler,
    metrics: Metrics,
    private readonly logger: Logger,
  ) {
    this.board = new TaskBoard(metrics);
    this.scheduler = makeScheduler({
      onReport: (report) => this.receive(report),
      onWorkerDeath: () => metrics.addWorkerRestart(),
    });
    metrics.watch({
      tasks: () => this.board.tasks,
      lagOf: (task) => this.lagOf(task),
      workers: () => this.scheduler.workers(),
    });
  }

  private async lagOf({
    processor,
    stage,
    partition,
    progress,
  }: TaskStatus): Promise<number | undefined> {
    const deployment = this.catalog.deployment(processor);
    if (!deployment || !progress) return undefined;
    const topic = inputTopic(deployment, stage);
    // One question per topic serves all its tasks in a scrape.
    const asked =
      this.boundsAsked.get(topic) ??
      this.log.bounds(topic).finally(() => this.boundsAsked.delete(topic));
    this.boundsAsked.set(topic, asked);
    return asked.then(
      (bounds) => Math.max(0, bounds[partition].end - progress.position),
      () => undefined,
    );
  }

  /** Every task has started, and none is still restoring. A failing processor does not change that. */
  get isReady(): boolean {
    const started = this.board.tasks.every(
      ({ state, failures }) => failures > 0 || state === 'running' || state === 'done',
    );
    return this.placed && started;
  }

  /** Runs until a bounded run has ended or the signal comes, and then drains the workers. */
  async run(signal: AbortSignal): Promise<ProcessorOutcome[]> {
    try {
      this.specs = await planTasks(this.log, this.catalog, this.mode);
      for (const spec of this.specs) this.board.add(spec);
      await this.scheduler.place(this.specs);
      this.placed = true;
      this.checkEnd();
      await Promise.race([aborted(signal), aborted(this.ended.signal)]);
    } finally {
      this.placed = false;
      await this.scheduler.close();
    }
    const { active } = this.catalog;
    for (const deployment of active)
      if (this.failures.has(deployment.name)) await fence(this.log, deployment);
    return active.map(({ name }) => ({
      name,
      counts: this.board.countsOf(name),
      done: this.board.of(name).every(({ state }) => state === 'done'),
      failure: this.failures.get(name),
    }));
  }

  private receive(report: TaskReport): void {
    const entry = this.board.record(report);
    const { processor, failure } = report;
    if (entry && entry.counts.expiredOnArrival > 0 && !this.warnedOfExpiry.has(processor)) {
      this.warnedOfExpiry.add(processor);
      this.logger.warn(
        { processor },
        "rows arrive already past the view's retention; for old data set 'retention.clock' = 'event'",
      );
    }
    if (this.mode === 'continuous' || !entry) return;
    if (failure && (failure.permanent || entry.failures >= BOUNDED_RUN_ATTEMPTS))
      this.giveUp(processor, failure.message);
    if (failure || report.state === 'done') this.checkEnd();
  }

  /** Its readers can never end either. Every other processor goes on to its end. */
  private giveUp(name: string, reason: string): void {
    if (this.failures.has(name)) return;
    this.failures.set(name, reason);
    const { sink } = (this.catalog.deployment(name) as Deployment).plan;
    for (const reader of this.catalog.active) {
      if (reader.plan.source.topic === sink.topic)
        this.giveUp(reader.name, `It reads ${name}, which failed.`);
    }
    const remaining = new Set(this.remainingTasks().map(taskId));
    this.scheduler
      .place(this.specs.filter((spec) => remaining.has(taskId(spec))))
      .catch((error: unknown) => {
        this.logger.warn({ err: error }, 'could not stop the tasks of a failed processor');
      });
  }

  private remainingTasks(): TaskReport[] {
    return this.board.tasks.filter(
      ({ processor, state }) => state !== 'done' && !this.failures.has(processor),
    );
  }

  private checkEnd(): void {
    if (this.mode !== 'continuous' && this.remainingTasks().length === 0) this.ended.abort();
  }
}
