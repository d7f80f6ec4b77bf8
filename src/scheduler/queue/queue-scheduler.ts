/** The supervisor's side of the BullMQ queue: a job per task, added again whenever Redis lacks it. */
import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { WeirError } from '../../errors.js';
import type { TaskSpec } from '../../task/spec.js';
import type { Logger } from '../../telemetry/logger.js';
import {
  type Scheduler,
  type SchedulerEvents,
  workerDeathReport,
  type WorkerInfo,
} from '../scheduler.js';
import { type PooledWorker, type WorkerCommand, WorkerPool } from '../worker-pool.js';
import { Board, jobIdOf, keyPrefix, type Presence, QUEUE_NAME, workerName } from './board.js';
import { connectRedis, redisFault } from './redis.js';
import type { RedisSettings } from './settings.js';
import { keepTicking } from './ticker.js';

const JOB_OPTIONS = { removeOnComplete: true, removeOnFail: true };

export interface QueueOptions {
  readonly redis: RedisSettings;
  readonly prefix: string;
  readonly command: WorkerCommand;
  readonly logger: Logger;
}

export class QueueScheduler implements Scheduler {
  private readonly queue: Queue<TaskSpec>;
  private readonly board: Board;
  private readonly pool: WorkerPool;
  private readonly stop = new AbortController();
  private readonly startedAt = Date.now();
  private ticking?: Promise<void>;
  /** By job id. A task that is done is no longer among them. */
  private jobs = new Map<string, TaskSpec>();
  /** Every job of the last `place`, whose reports still count. */
  private placed = new Set<string>();
  /** Undefined while Redis does not have `jobs` as they are. */
  private edition?: string;
  private present = new Map<string, Presence>();
  /** Own workers that have exited, and whose locks need not be waited out. */
  private readonly exited = new Map<string, string>();

  private constructor(
    private readonly redis: Redis,
    private readonly options: QueueOptions,
    private readonly events: SchedulerEvents,
  ) {
    this.board = new Board(redis, options.prefix);
    this.queue = new Queue<TaskSpec>(QUEUE_NAME, {
      connection: redis,
      prefix: keyPrefix(options.prefix),
    });
    this.queue.on('error', () => {});
    this.pool = new WorkerPool(
      options.command,
      { onExit: (worker, cause) => this.noteExit(worker, cause) },
      options.logger,
    );
  }

  static async connect(options: QueueOptions, events: SchedulerEvents): Promise<QueueScheduler> {
    const scheduler = new QueueScheduler(await connectRedis(options.redis), options, events);
    try {
      // BullMQ never gets over a fault in its first commands.
      await scheduler.queue.waitUntilReady();
      await scheduler.board.wanted();
      // They are from before this supervisor, and workers will report afresh.
      await scheduler.board.dropReports();
      await scheduler.survey();
    } catch (error) {
      await scheduler.close();
      throw error instanceof WeirError ? error : redisFault(options.redis, error);
    }
    return scheduler;
  }

  get depth(): number {
    return this.jobs.size;
  }

  /** Until the first call, outside workers go on with what an earlier supervisor wanted. */
  place(tasks: readonly TaskSpec[]): void {
    this.jobs = new Map(tasks.map((spec) => [jobIdOf(spec), spec]));
    this.placed = new Set(this.jobs.keys());
    this.edition = undefined;
    this.ticking ??= keepTicking(
      () => this.tick(),
      this.options.redis,
      this.options.logger,
      this.stop.signal,
    );
  }

  resize(count: number): void {
    this.pool.resize(count);
  }

  workers(): ReadonlyMap<string, WorkerInfo> {
    const own = new Set([...this.pool.live].map(({ child, tag }) => workerName(child.pid, tag)));
    const live = [...this.present.values()].filter(
      ({ name, draining, running }) => !this.exited.has(name) && (!draining || running.length > 0),
    );
    return new Map(
      live.map(({ name, slots, usage, running }) => [
        name,
        { slots, usage, tasks: running.length, isOwn: own.has(name) },
      ]),
    );
  }

  private noteExit({ child, tag, dismissed }: PooledWorker, cause: string): void {
    if (!dismissed) this.events.onWorkerDeath();
    this.exited.set(workerName(child.pid, tag), cause);
  }

  private async tick(): Promise<void> {
    if (!(await this.board.lead(this.startedAt))) return;
    await this.takeReports().catch((error: unknown) => {
      // Some may be lost, and a new edition makes the workers report afresh.
      this.edition = undefined;
      throw error;
    });
    await this.post();
    await this.survey();
    await this.tendQueue();
  }

  private async takeReports(): Promise<void> {
    for (const { jobId, report } of await this.board.takeReports()) {
      if (!this.placed.has(jobId)) continue;
      if (report.state === 'done' && this.jobs.delete(jobId)) this.edition = undefined;
      this.events.onReport(report);
    }
  }

  private async post(): Promise<void> {
    const posted = await this.board.edition();
    // If Redis has lost everything, the workers are not dead but have yet to announce themselves again.
    if (posted === null) this.present.clear();
    if (posted === this.edition) return;
    const edition = (this.edition = randomUUID());
    await this.board.postWanted({ edition, tasks: [...this.jobs.values()] });
  }

  /** Notices workers that have gone without handing their tasks back. */
  private async survey(): Promise<void> {
    const exited = [...this.exited];
    const now = new Map((await this.board.workers()).map((presence) => [presence.name, presence]));
    for (const [name, cause] of exited) {
      const last = now.get(name) ?? this.present.get(name);
      if (last?.locked.length)
        await this.redis.del(last.locked.map((id) => this.queue.toKey(`${id}:lock`)));
      await this.board.forget(name);
      if (last) this.reportLost(last, cause);
      for (const known of [now, this.present, this.exited]) known.delete(name);
    }
    for (const last of this.present.values()) {
      if (now.has(last.name) || last.draining) continue;
      this.events.onWorkerDeath();
      this.reportLost(last, 'it stopped answering');
    }
    this.present = now;
  }

  private reportLost({ locked }: Presence, cause: string): void {
    for (const id of locked) {
      const spec = this.jobs.get(id);
      if (spec) this.events.onReport(workerDeathReport(spec, cause));
    }
  }

  private async tendQueue(): Promise<void> {
    const queued = new Set(await this.queue.getRanges(['waiting', 'active']));
    const missing = [...this.jobs].filter(([id]) => !queued.has(id));
    if (missing.length > 0) {
      await this.queue.addBulk(
        missing.map(([jobId, data]) => ({ name: 'task', data, opts: { ...JOB_OPTIONS, jobId } })),
      );
    }
    // A job that a worker holds cannot be removed. That worker sees that it is not wanted, and ends it.
    for (const id of queued) if (!this.jobs.has(id)) await this.queue.remove(id);
  }

  async close(): Promise<void> {
    await this.pool.close();
    this.stop.abort();
    await this.ticking;
    // For the last reports, and so that outside workers hear of a run that has ended.
    if (this.ticking) await this.tick().catch(() => {});
    await this.queue.close().catch(() => {});
    this.redis.disconnect();
  }
}
