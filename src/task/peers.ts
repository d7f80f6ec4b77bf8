import { type Deployment, PROGRESS, progressTopic } from '../catalog/deployment.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import type { Outbox } from '../log/outbox.js';
import { NO_TIME } from '../operators/operator.js';
import { type PeerStatus, readPeerStatus, writePeerStatus } from './progress.js';

/** The other source tasks of a processor, as they last committed. */
export class Peers {
  private readonly statuses = new Map<number, PeerStatus>();
  private readonly topic: string;
  private offset = 0;

  constructor(
    private readonly log: Log,
    deployment: Deployment,
    self: number,
  ) {
    this.topic = progressTopic(deployment);
    for (let task = 0; task < deployment.tasks[0]; task++) {
      // One not yet heard from may have unread data, so it counts as active.
      const unheard = { task, watermark: NO_TIME, idle: false, horizon: NO_TIME, reachedRun: null };
      if (task !== self) this.statuses.set(task, unheard);
    }
  }

  get all(): PeerStatus[] {
    return [...this.statuses.values()];
  }

  /** Infinity if none is active. */
  get lowestActive(): number {
    return Math.min(...this.all.filter(({ idle }) => !idle).map(({ watermark }) => watermark));
  }

  get highest(): number {
    return Math.max(...this.all.map(({ watermark }) => watermark));
  }

  get position(): Position {
    return { topic: this.topic, partition: PROGRESS.peers, offset: this.offset };
  }

  async refresh(): Promise<void> {
    for (let more = this.statuses.size > 0; more;) {
      const { batches, next, end } = await this.log.read(this.position);
      for (const record of recordsOf(batches, this.offset)) {
        const status = readPeerStatus(record, this.topic);
        if (this.statuses.has(status.task)) this.statuses.set(status.task, status);
      }
      more = next > this.offset && next < end;
      this.offset = next;
    }
  }

  publish(outbox: Outbox, status: PeerStatus, now: number): void {
    // Also with no peers, since the source may gain partitions.
    writePeerStatus(outbox.to(this.topic, PROGRESS.peers), status, now);
  }
}
