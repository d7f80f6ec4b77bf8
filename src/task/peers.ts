import { type Deployment, PROGRESS, progressTopic } from '../catalog/deployment.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import type { Outbox } from '../log/outbox.js';
import { NO_TIME } from '../operators/operator.js';
import { referenceStagesOf, stagesOnClockOf } from '../plan/topology.js';
import {
  idOf,
  type PeerStatus,
  readPeerStatus,
  type TaskNumber,
  tasksIn,
  writePeerStatus,
} from './progress.js';

/** One not yet heard from may have unread data, so it counts as active. */
export const UNHEARD = {
  offset: -1,
  watermark: NO_TIME,
  idle: false,
  highest: NO_TIME,
  lastRecordAt: NO_TIME,
  reachedRun: null,
  planVersion: 0,
};

/** The other tasks of a processor that matter to one of its source tasks, as they last committed. */
export class Peers {
  readonly clockStages: readonly number[];
  readonly referenceStages: readonly number[];
  private readonly statuses = new Map<string, PeerStatus>();
  private readonly topic: string;
  private offset = 0;

  constructor(
    private readonly log: Log,
    deployment: Deployment,
    self: TaskNumber,
  ) {
    const { plan } = deployment;
    this.topic = progressTopic(deployment);
    this.clockStages = stagesOnClockOf(plan, self.stage);
    this.referenceStages = referenceStagesOf(plan, self.stage);
    for (const peer of tasksIn(deployment, [...this.clockStages, ...this.referenceStages])) {
      if (idOf(peer) !== idOf(self)) this.statuses.set(idOf(peer), { ...peer, ...UNHEARD });
    }
  }

  /** Those whose watermarks meet its own. */
  get onClock(): PeerStatus[] {
    return [...this.statuses.values()].filter(({ stage }) => this.clockStages.includes(stage));
  }

  tasksOf(stage: number): PeerStatus[] {
    return [...this.statuses.values()].filter((status) => status.stage === stage);
  }

  /** Infinity if none is active. */
  get lowestActive(): number {
    return Math.min(...this.onClock.filter(({ idle }) => !idle).map(({ watermark }) => watermark));
  }

  highestOf(field: 'watermark' | 'highest' | 'lastRecordAt'): number {
    return Math.max(...this.onClock.map((status) => status[field]));
  }

  private get position(): Position {
    return { topic: this.topic, partition: PROGRESS.peers, offset: this.offset };
  }

  async refresh(): Promise<void> {
    for (let more = this.statuses.size > 0; more;) {
      const { batches, next, end } = await this.log.read(this.position);
      for (const record of recordsOf(batches, this.offset)) {
        const status = readPeerStatus(record, this.topic);
        if (this.statuses.has(idOf(status))) this.statuses.set(idOf(status), status);
      }
      more = next > this.offset && next < end;
      this.offset = next;
    }
  }

  /** Where to wait for news. With no peers there is none, and its own statuses must not wake it. */
  get news(): Position[] {
    return this.statuses.size > 0 ? [this.position] : [];
  }
}

export function publishStatus(
  outbox: Outbox,
  deployment: Deployment,
  status: Omit<PeerStatus, 'planVersion'>,
  now: number,
): void {
  const { planVersion } = deployment;
  writePeerStatus(
    outbox.to(progressTopic(deployment), PROGRESS.peers),
    { ...status, planVersion },
    now,
  );
}
