/** Places tasks on the supervisor's own child processes, over IPC. */
import { Backoff } from '../../backoff.js';
import { taskId } from '../../catalog/deployment.js';
import type { TaskSpec } from '../../task/spec.js';
import type { Logger } from '../../telemetry/logger.js';
import type { FromWorker } from '../messages.js';
import {
  type Scheduler,
  type SchedulerEvents,
  workerDeathReport,
  type WorkerInfo,
} from '../scheduler.js';
import { type PooledWorker, type WorkerCommand, WorkerPool } from '../worker-pool.js';

interface Placement {
  readonly id: string;
  readonly backoff: Backoff;
  /** Undefined once the task is no longer wanted, or done. */
  spec?: TaskSpec;
  worker?: PooledWorker;
  /** Its worker has been told to stop it. */
  leaving: boolean;
  /** Set while it waits after its worker's death, in case it was the cause. */
  timer?: NodeJS.Timeout;
}

export class LocalScheduler implements Scheduler {
  private readonly pool: WorkerPool;
  private readonly placements = new Map<string, Placement>();
  private closed = false;

  constructor(
    private readonly slots: number,
    command: WorkerCommand,
    private readonly events: SchedulerEvents,
    logger: Logger,
  ) {
    this.pool = new WorkerPool(
      command,
      {
        // Workers that start together should all be there before tasks are shared out.
        onStart: () => queueMicrotask(() => this.reconcile()),
        onMessage: (message) => this.receive(message),
        onExit: (worker, cause) => this.recover(worker, cause),
      },
      logger,
    );
  }

  get depth(): number {
    return [...this.placements.values()].filter(({ spec }) => spec).length;
  }

  resize(count: number): void {
    this.pool.resize(count);
  }

  place(tasks: readonly TaskSpec[]): void {
    const wanted = new Map(tasks.map((spec) => [taskId(spec), spec]));
    for (const id of wanted.keys()) {
      if (!this.placements.has(id))
        this.placements.set(id, { id, backoff: new Backoff(), leaving: false });
    }
    for (const placement of this.placements.values()) {
      const spec = wanted.get(placement.id);
      if (JSON.stringify(spec) !== JSON.stringify(placement.spec)) this.withdraw(placement);
      placement.spec = spec;
    }
    this.reconcile();
  }

  workers(): ReadonlyMap<string, WorkerInfo> {
    const placements = [...this.placements.values()];
    return new Map(
      [...this.pool.live].map((worker) => {
        const tasks = placements.filter((placement) => placement.worker === worker).length;
        return [worker.name, { slots: this.slots, tasks, isOwn: true, usage: worker.usage }];
      }),
    );
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const { timer } of this.placements.values()) clearTimeout(timer);
    await this.pool.close();
  }

  private withdraw(placement: Placement): void {
    if (!placement.worker || placement.leaving) return;
    placement.leaving = true;
    placement.worker.send({ kind: 'stop', task: placement.id });
  }

  private receive(message: FromWorker): void {
    if (message.kind === 'report') this.events.onReport(message.report);
    const placement = message.kind === 'released' && this.placements.get(message.task);
    if (!placement) return;
    const { leaving, worker } = placement;
    if (message.done && !leaving) placement.spec = undefined;
    // A worker that lets go of a task unasked is draining, so it gets no more.
    if (!message.done && !leaving && worker) worker.draining = true;
    placement.worker = undefined;
    placement.leaving = false;
    this.reconcile();
  }

  private recover(worker: PooledWorker, cause: string): void {
    if (this.closed) return;
    if (!worker.dismissed) this.events.onWorkerDeath();
    for (const placement of this.placements.values()) {
      if (placement.worker !== worker) continue;
      placement.worker = undefined;
      placement.leaving = false;
      if (!placement.spec) continue;
      placement.timer = setTimeout(() => {
        placement.timer = undefined;
        this.reconcile();
      }, placement.backoff.next());
      this.events.onReport(workerDeathReport(placement.spec, cause));
    }
  }

  /** Starts what is not placed on the least busy workers, and moves tasks until the shares are even. */
  private reconcile(): void {
    const workers = [...this.pool.live].filter(({ draining }) => !draining);
    if (this.closed || workers.length === 0) return;
    const shares = new Map(workers.map((worker): [PooledWorker, Placement[]] => [worker, []]));
    for (const placement of this.placements.values()) {
      if (placement.worker && !placement.leaving) shares.get(placement.worker)?.push(placement);
    }
    const byLoad = (): [PooledWorker, Placement[]][] =>
      [...shares].sort((a, b) => a[1].length - b[1].length);

    for (const placement of this.placements.values()) {
      if (!placement.spec && !placement.worker) this.placements.delete(placement.id);
      if (!placement.spec || placement.worker || placement.timer) continue;
      const [[worker, share]] = byLoad();
      placement.worker = worker;
      share.push(placement);
      worker.send({ kind: 'start', spec: placement.spec });
    }

    // One at a time: its release brings the next round.
    if ([...this.placements.values()].some(({ leaving }) => leaving)) return;
    const loads = byLoad().map(([, share]) => share);
    const busiest = loads[loads.length - 1];
    if (busiest.length > loads[0].length + 1) this.withdraw(busiest[busiest.length - 1]);
  }
}
