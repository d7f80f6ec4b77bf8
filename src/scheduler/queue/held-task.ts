import type { Job } from 'bullmq';
import { QUEUE_LOCK_MS } from '../../limits.js';
import type { TaskSpec } from '../../task/spec.js';
import type { TaskReport } from '../../telemetry/reports.js';
import type { Lease, TaskRunner } from '../scheduler.js';

export type TaskJob = Job<TaskSpec>;

/** A task that runs on this worker. It outlives its job if Redis loses that, and may get another. */
export class HeldTask implements Lease {
  /** Undefined while it does not hold the lock. */
  job?: TaskJob;
  /** Without what must be said only once. */
  lastReport?: TaskReport;
  outcome?: 'done' | 'stopped';
  /** Since it last ran, and not counting faults that any worker would meet. */
  failedStarts = 0;
  readonly spec: TaskSpec;
  readonly ended: Promise<void>;
  private readonly stopper = new AbortController();
  private renewedAt = Date.now();

  constructor(
    job: TaskJob,
    runner: TaskRunner,
    private readonly post: (report: TaskReport) => void,
  ) {
    this.job = job;
    this.spec = job.data;
    this.ended = runner.run(this.spec, this).then(() => {
      this.outcome = this.lastReport?.state === 'done' ? 'done' : 'stopped';
    });
  }

  get signal(): AbortSignal {
    return this.stopper.signal;
  }

  stop(): void {
    this.stopper.abort();
  }

  report(report: TaskReport): void {
    if (report.state === 'running') this.failedStarts = 0;
    else if (report.failure?.permanent === false) this.failedStarts++;
    const progress = report.progress
      ? { ...report.progress, commitSeconds: [] }
      : this.lastReport?.progress;
    this.lastReport = { ...report, failure: undefined, progress };
    this.post(report);
  }

  isHeld(): Promise<boolean> {
    return this.renew().catch(() => false);
  }

  async renewIfDue(): Promise<void> {
    if (Date.now() - this.renewedAt >= QUEUE_LOCK_MS / 5) await this.renew();
  }

  private async renew(): Promise<boolean> {
    const { job } = this;
    if (!job) return false;
    const renewed = (await job.extendLock(job.token ?? '', QUEUE_LOCK_MS)) === 1;
    if (renewed) this.renewedAt = Date.now();
    else if (this.job === job) this.job = undefined;
    return renewed;
  }
}
