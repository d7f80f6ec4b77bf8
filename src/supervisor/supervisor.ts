/** Keeps the tasks of the deployed processors running on enough workers, and knows how they are doing. */
import { aborted, repeat } from '../backoff.js';
import { type CatalogWriter, SupersededError } from '../catalog/catalog.js';
import { type Deployment, taskId, tasksOf } from '../catalog/deployment.js';
import { messageOf } from '../errors.js';
import { BOUNDED_RUN_ATTEMPTS, SURVEY_INTERVAL_MS } from '../limits.js';
import type { Log } from '../log/log.js';
import { type Backlogs, Scaler } from '../scheduler/scaler.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { TaskSpec } from '../task/spec.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Counts, TaskReport } from '../telemetry/reports.js';
import { sameData } from './difference.js';
import { fence, followSources, outlinesOf } from './growth.js';
import { LagMeter } from './lag.js';
import { TaskBoard } from './task-board.js';
import { planTasks, type RunMode } from './task-specs.js';

export interface ProcessorOutcome {
  readonly name: string;
  readonly counts: Counts;
  readonly done: boolean;
  /** Why a bounded run gave it up. */
  readonly failure?: string;
}

export interface WorkerRange {
  readonly min: number;
  readonly max: number;
}

export interface SupervisorOptions {
  readonly log: Log;
  readonly writer: CatalogWriter;
  readonly scheduler: Scheduler;
  readonly mode: RunMode;
  /** Of its own workers. */
  readonly workers: WorkerRange;
  readonly slots: number;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

const sum = (numbers: readonly number[]): number =>
  numbers.reduce((total, each) => total + each, 0);

export class Supervisor {
  readonly board: TaskBoard;
  private readonly lag: LagMeter;
  private readonly scaler = new Scaler();
  private readonly failures = new Map<string, string>();
  private readonly warnedOfExpiry = new Set<string>();
  private readonly sinkLost = new Set<string>();
  private readonly ended = new AbortController();
  private specs: TaskSpec[] = [];
  /** Of the catalog that `specs` are from. */
  private plannedRevision?: number;
  private placed = false;
  private superseded?: SupersededError;
  private lastFault?: string;

  constructor(private readonly options: SupervisorOptions) {
    const { log, writer, scheduler, metrics } = options;
    this.board = new TaskBoard(metrics);
    this.lag = new LagMeter(log, writer.catalog);
    metrics.watchTasks(
      () => this.board.tasks,
      (task) => this.lag.of(task),
    );
    metrics.watchWorkers({
      workers: () => scheduler.workers(),
      depth: () => scheduler.depth,
      desired: () => this.scaler.desired,
    });
  }

  /** Every task has started, and none is still restoring. A failing processor does not change that. */
  get isReady(): boolean {
    return this.placed && this.board.allStarted;
  }

  /** Runs until a bounded run has ended or the signal comes, and then drains its workers. */
  async run(signal: AbortSignal): Promise<ProcessorOutcome[]> {
    const { log, writer, scheduler, mode } = this.options;
    const stopping = AbortSignal.any([signal, this.ended.signal]);
    try {
      await this.placeAll();
      this.placed = true;
      this.scale(await this.lag.backlogsOf(this.board.tasks));
      this.checkEnd();
      void repeat(SURVEY_INTERVAL_MS, stopping, () => this.survey(stopping));
      await aborted(stopping);
      // Outside workers go on without a supervisor, but not with a run that nobody will finish.
      if (mode !== 'continuous' && !this.ended.signal.aborted) scheduler.place([]);
    } finally {
      this.placed = false;
      await scheduler.close();
    }
    if (this.superseded) throw this.superseded;
    const { active } = writer.catalog;
    await fence(log, active.filter(({ name }) => this.failures.has(name)).flatMap(tasksOf));
    return active.map(({ name }) => ({
      name,
      counts: this.board.countsOf(name),
      done: this.board.of(name).every(({ state }) => state === 'done'),
      failure: this.failures.get(name),
    }));
  }

  private async placeAll(): Promise<void> {
    const { log, writer, scheduler, mode } = this.options;
    const { revision } = writer.catalog;
    if (revision === this.plannedRevision) return;
    const specs = await planTasks(log, writer.catalog, mode);
    this.plannedRevision = revision;
    if (this.placed && sameData(specs, this.specs)) return;
    this.specs = specs;
    for (const spec of specs) this.board.add(spec);
    scheduler.place(specs);
  }

  /** An outage of the log only puts it off until the next time. */
  private async survey(stopping: AbortSignal): Promise<void> {
    const { log, writer, mode, logger } = this.options;
    try {
      await writer.confirm();
      if (mode === 'continuous') await followSources(log, writer, logger);
      const backlogs = await this.lag.backlogsOf(this.board.tasks);
      if (stopping.aborted) return;
      if (mode === 'continuous') await this.placeAll();
      this.scale(backlogs);
      await this.fenceWritersOfLostSinks();
      this.lastFault = undefined;
    } catch (error) {
      if (error instanceof SupersededError) {
        this.superseded = error;
        this.ended.abort();
      } else if (!stopping.aborted && messageOf(error) !== this.lastFault) {
        logger.warn(`could not look at the topics: ${(this.lastFault = messageOf(error))}`);
      }
    }
  }

  /** A task looks at its sink only when it starts, so one whose sink is replaced is made to start again. */
  private async fenceWritersOfLostSinks(): Promise<void> {
    const { log, writer } = this.options;
    const intact = writer.catalog.active.filter(({ name }) => !this.sinkLost.has(name));
    const outlines = await outlinesOf(
      log,
      intact.flatMap(({ plan }) => plan.sinks),
    );
    for (const deployment of intact) {
      const { name, plan, topicIds } = deployment;
      const isLost = ({ topic }: { topic: string }): boolean =>
        outlines.has(topic) && outlines.get(topic)?.id !== topicIds[topic];
      if (!plan.sinks.some(isLost)) continue;
      await fence(log, tasksOf(deployment));
      this.sinkLost.add(name);
    }
  }

  private scale(backlogs: Backlogs): void {
    const { scheduler, workers: range, logger } = this.options;
    const workers = [...scheduler.workers().values()];
    const slots =
      workers.length > 0
        ? sum(workers.map((each) => each.slots)) / workers.length
        : this.options.slots;
    const before = this.scaler.desired;
    const desired = this.scaler.update(
      { depth: scheduler.depth, slots, workers: workers.length, ...backlogs },
      Date.now(),
    );
    if (desired !== before && range.max > range.min)
      logger.info(
        { desired, lag: backlogs.sources.lag },
        'the count of workers wanted has changed',
      );
    const outside = workers.filter(({ isOwn }) => !isOwn).length;
    scheduler.resize(Math.max(range.min, Math.min(desired - outside, range.max)));
  }

  receive(report: TaskReport): void {
    const entry = this.board.record(report);
    const { processor, failure } = report;
    if (entry && entry.counts.expiredOnArrival > 0 && !this.warnedOfExpiry.has(processor)) {
      this.warnedOfExpiry.add(processor);
      this.options.logger.warn(
        { processor },
        "rows arrive already past the view's retention; for old data set 'retention.clock' = 'event'",
      );
    }
    if (this.options.mode === 'continuous' || !entry || !this.placed) return;
    if (failure && (failure.permanent || entry.failures >= BOUNDED_RUN_ATTEMPTS))
      this.giveUp(processor, failure.message);
    if (failure || report.state === 'done') this.checkEnd();
  }

  /** Its readers can never end either. Every other processor goes on to its end. */
  private giveUp(name: string, reason: string): void {
    if (this.failures.has(name)) return;
    this.failures.set(name, reason);
    const { writer, scheduler } = this.options;
    for (const reader of writer.catalog.dependantsOf(
      writer.catalog.deployment(name) as Deployment,
    )) {
      this.giveUp(reader.name, `It reads ${name}, which failed.`);
    }
    const remaining = new Set(this.remainingTasks().map(taskId));
    scheduler.place(this.specs.filter((spec) => remaining.has(taskId(spec))));
  }

  private remainingTasks(): TaskReport[] {
    return this.board.tasks.filter(
      ({ processor, state }) => state !== 'done' && !this.failures.has(processor),
    );
  }

  private checkEnd(): void {
    if (this.options.mode !== 'continuous' && this.remainingTasks().length === 0)
      this.ended.abort();
  }
}
