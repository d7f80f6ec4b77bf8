/**
 * The worker's side of the BullMQ queue. It takes jobs by hand, so that it can choose: its share of the
 * tasks, and first those whose state it has.
 */
import { randomUUID } from 'node:crypto';
import { Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { aborted } from '../../backoff.js';
import { taskId } from '../../catalog/deployment.js';
import {
  FAILED_STARTS_MAX,
  PLACEMENT_GRACE_MS,
  QUEUE_LOCK_MS,
  REPORTS_KEPT_MAX,
  STALLED_CHECK_MS,
  WORKER_REST_MS,
} from '../../limits.js';
import type { TaskSpec } from '../../task/spec.js';
import type { Logger } from '../../telemetry/logger.js';
import { currentUsage } from '../../telemetry/reports.js';
import type { TaskRunner } from '../scheduler.js';
import { newWorkerTag, WORKER_TAG_VARIABLE } from '../worker-pool.js';
import {
  Board,
  jobIdOf,
  keyPrefix,
  type PostedReport,
  type Presence,
  QUEUE_NAME,
  type Wanted,
  workerName,
} from './board.js';
import { HeldTask, type TaskJob } from './held-task.js';
import { connectRedis, redisFault } from './redis.js';
import type { RedisSettings } from './settings.js';
import { shareOut } from './shares.js';
import { keepTicking } from './ticker.js';

export interface QueueWorkerOptions {
  readonly redis: RedisSettings;
  readonly prefix: string;
  readonly slots: number;
  readonly logger: Logger;
}

/** Workers that start together should see each other before they take their shares. */
const SETTLING_MS = 400;

export class QueueWorker {
  readonly name = workerName(process.pid, process.env[WORKER_TAG_VARIABLE] ?? newWorkerTag());
  private readonly board: Board;
  private readonly bull: Worker<TaskSpec>;
  /** By job id. */
  private readonly held = new Map<string, HeldTask>();
  private reports: PostedReport[] = [];
  private wanted?: { edition: string; jobs: Map<string, TaskSpec> };
  /** Since when each job has been without a worker, as far as this one has seen. */
  private unplacedSince = new Map<string, number>();
  private readonly startedAt = Date.now();
  private draining = false;
  private restsUntil = 0;

  private constructor(
    private readonly redis: Redis,
    private readonly runner: TaskRunner,
    private readonly options: QueueWorkerOptions,
  ) {
    this.board = new Board(redis, options.prefix);
    this.bull = new Worker<TaskSpec>(QUEUE_NAME, null, {
      connection: redis,
      prefix: keyPrefix(options.prefix),
      autorun: false,
      lockDuration: QUEUE_LOCK_MS,
      stalledInterval: STALLED_CHECK_MS,
      runRetryDelay: STALLED_CHECK_MS,
      // By default, the second crash in a job's life would end it for good.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
    });
    this.bull.on('error', () => {});
  }

  static async connect(runner: TaskRunner, options: QueueWorkerOptions): Promise<QueueWorker> {
    const worker = new QueueWorker(await connectRedis(options.redis), runner, options);
    try {
      // BullMQ never gets over a fault in its first commands.
      await worker.bull.waitUntilReady();
    } catch (error) {
      await worker.close();
      throw redisFault(options.redis, error);
    }
    return worker;
  }

  /** At the signal, its tasks commit and go back to the queue. */
  async run(drain: AbortSignal): Promise<void> {
    const { redis, logger } = this.options;
    await this.bull.startStalledCheckTimer();
    const stop = new AbortController();
    const ticking = keepTicking(() => this.tick(), redis, logger, stop.signal);
    try {
      await Promise.race([aborted(drain), ticking]);
    } finally {
      this.draining = true;
      for (const task of this.held.values()) task.stop();
      await Promise.all([...this.held.values()].map(({ ended }) => ended));
      stop.abort();
      await ticking.catch(() => {});
      // Its last presence stays until it lapses, to show that it left and did not die. If Redis is
      // away, the locks run out by themselves.
      await this.tick().catch(() => {});
      await this.close();
    }
  }

  private async close(): Promise<void> {
    await this.bull.close(true).catch(() => {});
    this.redis.disconnect();
  }

  private async tick(): Promise<void> {
    await Promise.all([...this.held.values()].map((task) => task.renewIfDue()));
    this.learn(await this.board.wanted());
    // First, so that the supervisor hears of a task's end before its job is gone.
    await this.postReports();
    await this.releaseEnded();
    await this.board.announce(this.presence());
    if (!this.wanted || this.draining || Date.now() - this.startedAt < SETTLING_MS) return;

    const { jobs } = this.wanted;
    const workers = await this.board.workers();
    const owners = shareOut(jobs, workers);
    const lockedElsewhere = new Set(
      workers.flatMap(({ name, locked }) => (name === this.name ? [] : locked)),
    );
    for (const [id, task] of this.held) {
      const isSuperseded = !task.job && lockedElsewhere.has(id);
      if (!jobs.has(id) || isSuperseded || (owners.get(id) ?? this.name) !== this.name) task.stop();
    }

    if (this.rests(workers)) return;

    const now = Date.now();
    const unplaced = [...jobs.keys()].filter(
      (id) => !lockedElsewhere.has(id) && !this.held.get(id)?.job,
    );
    this.unplacedSince = new Map(unplaced.map((id) => [id, this.unplacedSince.get(id) ?? now]));
    const suits = ([id, since]: [string, number]): boolean =>
      owners.get(id) === this.name || now - since > PLACEMENT_GRACE_MS;
    await this.take(new Set([...this.unplacedSince].filter(suits).map(([id]) => id)));
  }

  /** A worker that can start none of its tasks may have lost its disk, or its way to Kafka. */
  private rests(workers: readonly Presence[]): boolean {
    const tasks = [...this.held.values()];
    const isStuck =
      tasks.length > 0 && tasks.every(({ failedStarts }) => failedStarts >= FAILED_STARTS_MAX);
    if (!workers.some(({ name, draining }) => name !== this.name && !draining)) {
      this.restsUntil = 0;
    } else if (isStuck && Date.now() >= this.restsUntil) {
      this.restsUntil = Date.now() + WORKER_REST_MS;
      this.options.logger.warn('no task can start here, so the other workers get them for a while');
    }
    return Date.now() < this.restsUntil;
  }

  private learn(wanted: Wanted | undefined): void {
    if (wanted?.edition === this.wanted?.edition) return;
    this.wanted = wanted && {
      edition: wanted.edition,
      jobs: new Map(wanted.tasks.map((spec) => [jobIdOf(spec), spec])),
    };
    for (const [jobId, { lastReport }] of this.held)
      if (lastReport) this.queueReport({ jobId, report: lastReport });
  }

  private presence(): Presence {
    const running = [...this.held.keys()];
    return {
      name: this.name,
      slots: this.options.slots,
      usage: currentUsage(),
      running,
      locked: running.filter((id) => this.held.get(id)?.job),
      stored: this.runner.storedStates(),
      draining: this.draining || Date.now() < this.restsUntil,
    };
  }

  private queueReport({ jobId, report }: PostedReport): void {
    if (this.reports.push({ jobId, report: { ...report, worker: this.name } }) > REPORTS_KEPT_MAX)
      this.reports = this.reports.slice(REPORTS_KEPT_MAX / 2);
  }

  private async postReports(): Promise<void> {
    const posted = new Set(this.reports);
    if (posted.size === 0) return;
    await this.board.postReports([...posted]);
    this.reports = this.reports.filter((report) => !posted.has(report));
  }

  /** A task that is done is kept until the supervisor takes it off the list, or it would be run again. */
  private async releaseEnded(): Promise<void> {
    for (const [id, { job, outcome }] of this.held) {
      const isWanted = this.wanted?.jobs.has(id) ?? true;
      if (!outcome || (outcome === 'done' && isWanted && !this.draining)) continue;
      this.held.delete(id);
      if (job) await this.giveBack(job, isWanted);
    }
  }

  /** A lock that has run out meanwhile has given the job back already. */
  private async giveBack(job: TaskJob, isWanted: boolean): Promise<void> {
    const token = job.token ?? '';
    await (isWanted ? job.moveToWait(token) : job.moveToCompleted(null, token, false)).catch(
      () => {},
    );
  }

  /** BullMQ gives jobs in order, so others are taken on the way to these, and then put back. */
  private async take(suitable: Set<string>): Promise<void> {
    const passed: TaskJob[] = [];
    try {
      while (suitable.size > 0) {
        const job = (await this.bull.getNextJob(randomUUID(), { block: false })) as
          TaskJob | undefined;
        if (!job) break;
        if (!suitable.delete(job.id ?? '') || !this.start(job)) passed.push(job);
      }
    } finally {
      for (const job of passed.reverse()) await this.giveBack(job, true);
    }
  }

  /** One state file must never have two users, so a task's new job waits for the old one's end. */
  private start(job: TaskJob): boolean {
    const jobId = job.id ?? '';
    const survivor = this.held.get(jobId);
    if (survivor) survivor.job = job;
    else if (
      this.draining ||
      [...this.held.values()].some(({ spec }) => taskId(spec) === taskId(job.data))
    )
      return false;
    else
      this.held.set(
        jobId,
        new HeldTask(job, this.runner, (report) => this.queueReport({ jobId, report })),
      );
    return true;
  }
}
