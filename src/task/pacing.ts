/** When a source task must wait for others, so that the state after it stays small. */
import { type Deployment, shuffleTopic } from '../catalog/deployment.js';
import { RECORDS_AHEAD_MAX, ROWS_AHEAD_MAX } from '../limits.js';
import type { Bounds, Log } from '../log/log.js';
import { LOADED } from '../operators/operator.js';
import { sourceOf } from '../plan/stages.js';
import { graphOf, waitsForTime } from '../plan/topology.js';
import { Lead } from './lead.js';
import type { Peers } from './peers.js';
import type { PeerStatus } from './progress.js';
import type { TaskSpec } from './spec.js';

export class Pacing {
  /** How far it may read beyond the lowest watermark. Without a step that waits for time, there is no limit. */
  private readonly aheadMax: number;
  /** Being ahead within one window costs no state. */
  private readonly freeMs: number;
  private readonly lead: Lead;
  /** By stage, where its input ended once the stages before it had passed the reference data on. */
  private readonly referenceEnds = new Map<number, Bounds[]>();
  private hasReferences = false;

  constructor(
    private readonly log: Log,
    private readonly deployment: Deployment,
    private readonly spec: TaskSpec,
    private readonly peers: Peers,
  ) {
    const isReference = sourceOf(deployment.plan.stages[spec.stage])?.role === 'reference';
    const steps = graphOf(deployment.plan)
      .filter(({ origins }) => origins.has(spec.stage) && !isReference)
      .map(({ step }) => step);
    const waits = steps.map(waitsForTime);
    const sizes = steps.map((step) =>
      'aggregation' in step ? (step.aggregation.window?.sizeMs ?? 0) : 0,
    );
    this.aheadMax = waits.includes('rows')
      ? ROWS_AHEAD_MAX
      : waits.includes('groups')
        ? RECORDS_AHEAD_MAX
        : Infinity;
    this.freeMs = waits.includes('rows') ? 0 : Math.max(0, ...sizes);
    this.lead = new Lead(this.aheadMax / 64);
  }

  note(offset: number, watermark: number): void {
    if (this.aheadMax < Infinity) this.lead.note(offset, watermark);
  }

  /** The lowest task is never too far ahead: it sees only peers at or above it, once they have committed. */
  async mustWait(offset: number): Promise<boolean> {
    if (!(this.hasReferences ||= await this.areReferencesRead())) return true;
    if (this.lead.atMost(offset) <= this.aheadMax) return false;
    await this.peers.refresh();
    return this.lead.beyond(this.peers.lowestActive + this.freeMs, offset) > this.aheadMax;
  }

  /** After every start, a stream is read only once its reference data has passed every stage before the join. */
  private async areReferencesRead(): Promise<boolean> {
    const { deployment, peers, referenceEnds } = this;
    const { run } = this.spec;
    if (peers.referenceStages.length > 0) await peers.refresh();
    for (const stage of peers.referenceStages) {
      const source = sourceOf(deployment.plan.stages[stage]);
      const tasks = peers.tasksOf(stage);
      // In a bounded run, the join itself waits for the stages after the source.
      if (run) {
        if (source && tasks.some(({ reachedRun }) => reachedRun !== run.id)) return false;
        continue;
      }
      const ends =
        referenceEnds.get(stage) ??
        (await this.log.bounds(source?.topic ?? shuffleTopic(deployment, stage)));
      referenceEnds.set(stage, ends);
      const isRead = ({ task, offset, watermark, planVersion }: PeerStatus): boolean =>
        planVersion >= deployment.planVersion &&
        offset >= ends[task].end &&
        (!source || watermark === LOADED);
      if (!tasks.every(isRead)) return false;
    }
    return true;
  }
}
