/** When a source task must wait for others, so that the state after it stays small. */
import type { Deployment } from '../catalog/deployment.js';
import { RECORDS_AHEAD_MAX, ROWS_AHEAD_MAX } from '../limits.js';
import type { Bounds, Log } from '../log/log.js';
import { LOADED } from '../operators/operator.js';
import { sourceOf, type SourceRead } from '../plan/stages.js';
import { graphOf, waitsForTime } from '../plan/topology.js';
import { Lead } from './lead.js';
import type { Peers } from './peers.js';
import type { TaskSpec } from './spec.js';

export class Pacing {
  /** How far it may read beyond the lowest watermark. Without a step that waits for time, there is no limit. */
  private readonly aheadMax: number;
  /** Being ahead within one window costs no state. */
  private readonly freeMs: number;
  private readonly lead: Lead;
  /** By stage, the ends that the reference data had when this task started. */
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

  /** After every start, a stream is read only once its reference data has been. */
  private async areReferencesRead(): Promise<boolean> {
    const { peers, referenceEnds } = this;
    const { run } = this.spec;
    if (peers.references.length === 0) return true;
    await peers.refresh();
    if (run) return peers.references.every(({ reachedRun }) => reachedRun === run.id);
    for (const { stage } of peers.references) {
      const { topic } = sourceOf(this.deployment.plan.stages[stage]) as SourceRead;
      if (!referenceEnds.has(stage)) referenceEnds.set(stage, await this.log.bounds(topic));
    }
    return peers.references.every(
      ({ stage, task, offset, watermark }) =>
        watermark === LOADED && offset >= (referenceEnds.get(stage)?.[task].end ?? 0),
    );
  }
}
