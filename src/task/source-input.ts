/** The input of a first stage: a partition of the source, with all the rules of event time. */
import assert from 'node:assert';
import { type Deployment, groupId } from '../catalog/deployment.js';
import { messageOf } from '../errors.js';
import { RECORDS_AHEAD_MAX } from '../limits.js';
import type { Position } from '../log/log.js';
import type { Outbox } from '../log/outbox.js';
import { NO_TIME, type Reject } from '../operators/operator.js';
import type { Pipeline } from '../operators/pipeline.js';
import { type SourceRead, windowOf } from '../plan/stages.js';
import type { Counts } from '../telemetry/reports.js';
import type { Row } from '../values/value.js';
import { Feed } from './feed.js';
import type { Input } from './input.js';
import { Lead } from './lead.js';
import { Peers } from './peers.js';
import { SourceRows, UnreadableRecordError } from './source-rows.js';
import type { TaskEnvironment, TaskSpec } from './spec.js';
import { ProgressFollower } from './writer-marks.js';

type Saved = [offset: number, watermark: number, horizon: number, writers: Row];

export class SourceInput implements Input {
  readonly feed: Feed;
  ended = false;
  urgent = false;
  private readonly source: SourceRead;
  private readonly rows: SourceRows;
  private readonly peers: Peers;
  private readonly writers: readonly ProgressFollower[];
  /** Only windows hold state for a partition that is ahead, so only they pause one. */
  private readonly windowMs?: number;
  private readonly lead = new Lead(RECORDS_AHEAD_MAX / 64);
  private horizon: number;
  private lastRecordAt: number;
  /** Its partition was added to a running processor, and it has yet to learn what has closed. */
  private joining: boolean;
  private idle = false;
  private paused = false;
  private reached = false;
  private warnedOfGroup = false;

  constructor(
    private readonly environment: TaskEnvironment,
    private readonly spec: TaskSpec,
    private readonly deployment: Deployment,
    saved: Row | undefined,
    counts: Counts,
    reject: (reject: Reject) => void,
  ) {
    const { log, catalog } = environment;
    const { source, stages } = deployment.plan;
    const { partition } = spec;
    const initial: Saved = [deployment.startOffsets.at(partition) ?? 0, NO_TIME, NO_TIME, []];
    const [offset, watermark, horizon, writers] = (saved as Saved | undefined) ?? initial;
    this.source = source;
    this.feed = new Feed(
      log,
      { topic: source.topic, partition },
      offset,
      deployment.name,
      deployment.sourceTopicId,
    );
    this.rows = new SourceRows(source, partition, counts, reject);
    this.rows.watermark = watermark;
    this.peers = new Peers(log, deployment, partition);
    this.writers = catalog
      .writersOf(source.topic)
      .map((writer) => new ProgressFollower(log, writer, writers));
    this.windowMs = windowOf(stages)?.sizeMs;
    this.horizon = horizon;
    this.joining = !saved && partition >= deployment.startOffsets.length;
    this.lastRecordAt = environment.now();
  }

  get watermark(): number {
    return this.rows.watermark;
  }

  get hasBacklog(): boolean {
    return !this.paused && !this.reached && this.feed.hasBacklog;
  }

  get isCaughtUp(): boolean {
    return !this.hasBacklog;
  }

  get fingerprint(): string {
    return [this.feed.offset, this.watermark, this.idle, this.reached, this.ended].join();
  }

  async poll(pipeline: Pipeline, isFull: () => boolean): Promise<boolean> {
    if (this.joining) await this.join();
    const now = this.environment.now();
    const read =
      !this.reached && !(await this.checkPause()) && (await this.read(pipeline, isFull, now));
    const followed = await this.followWriters();
    if (read) {
      this.lastRecordAt = now;
      this.idle = false;
      if (this.windowMs !== undefined) this.lead.note(this.feed.offset, this.watermark);
    }

    if (!this.reached && this.feed.offset >= this.runEnd()) this.reached = this.urgent = true;
    const quiet =
      now - this.lastRecordAt >= this.source.idleTimeoutMs && this.feed.offset >= this.feed.end;
    this.idle = this.reached || (!read && !this.paused && quiet);
    if (this.idle) await this.riseWithPeers();
    return !this.reached && (read || followed);
  }

  /** No later stage can be beyond the lowest of the first tasks, and all now wait for this one too. */
  private async join(): Promise<void> {
    await this.peers.refresh();
    const first = this.peers.all.filter(({ task }) => task < this.deployment.startOffsets.length);
    this.raise(Math.min(...first.map(({ watermark }) => watermark)));
    this.joining = false;
  }

  private async read(pipeline: Pipeline, isFull: () => boolean, now: number): Promise<boolean> {
    try {
      return await this.feed.consume(
        (records) => this.rows.take(records, now, pipeline.apply),
        isFull,
        this.runEnd(),
      );
    } catch (error) {
      if (error instanceof UnreadableRecordError) this.feed.stopBeforeCurrent();
      throw error;
    } finally {
      this.horizon = Math.max(this.horizon, pipeline.horizon);
    }
  }

  /** Where a bounded run stops reading. That is not known until the topic's writers have ended. */
  private runEnd(): number {
    const { run } = this.spec;
    return run && this.writers.every(({ marks }) => marks.haveEnded(run.id)) ? run.end : Infinity;
  }

  private async followWriters(): Promise<boolean> {
    let moved = false;
    for (const writer of this.writers) {
      if (
        await writer.follow(
          ({ offsets }) => (offsets[this.spec.partition] ?? 0) <= this.feed.offset,
        )
      )
        moved = true;
    }
    if (this.source.inheritsWatermarks && this.writers.length > 0) {
      this.raise(
        Math.min(...this.writers.map(({ marks }) => marks.watermark)) - this.source.latencyMs,
      );
    }
    return moved;
  }

  /** The lowest task never pauses: it sees only peers at or above it, once they have committed. */
  private async checkPause(): Promise<boolean> {
    const { offset } = this.feed;
    const wasPaused = this.paused;
    this.paused = false;
    if (this.windowMs !== undefined && this.lead.atMost(offset) > RECORDS_AHEAD_MAX) {
      await this.peers.refresh();
      this.paused =
        this.lead.beyond(this.peers.lowestActive + this.windowMs, offset) > RECORDS_AHEAD_MAX;
    }
    if (this.paused && !wasPaused) this.urgent = true;
    return this.paused;
  }

  private async riseWithPeers(): Promise<void> {
    const { peers, spec } = this;
    if (!this.hearsPeers) return;
    await peers.refresh();
    if (!this.source.inheritsWatermarks) {
      this.raise(peers.lowestActive < Infinity ? peers.lowestActive : peers.highest);
    }
    if (!this.reached || !peers.all.every(({ reachedRun }) => reachedRun === spec.run?.id)) return;
    if (spec.run?.final)
      this.raise(Math.max(this.horizon, ...peers.all.map(({ horizon }) => horizon)));
    this.ended = true;
  }

  /** Idleness never travels downstream: a task that inherits its watermark only waits for a run's end. */
  private get hearsPeers(): boolean {
    return this.reached || this.paused || (this.idle && !this.source.inheritsWatermarks);
  }

  private raise(watermark: number): void {
    this.rows.watermark = Math.max(this.rows.watermark, watermark);
  }

  waitingFor(): { positions: Position[]; until: number } {
    const positions = this.writers.flatMap(({ position }) => position ?? []);
    if (!this.paused && !this.reached) positions.push(this.feed.position);
    if (this.hearsPeers) positions.push(this.peers.position);
    const canTurnIdle = !this.idle && !this.paused && this.feed.offset >= this.feed.end;
    return {
      positions,
      until: canTurnIdle ? this.lastRecordAt + this.source.idleTimeoutMs : Infinity,
    };
  }

  save(outbox: Outbox): Row {
    assert(!this.joining, 'a task commits only after its first poll');
    const { watermark, horizon, idle, spec } = this;
    const reachedRun = this.reached ? (spec.run?.id ?? null) : null;
    this.peers.publish(
      outbox,
      { task: spec.partition, watermark, idle, horizon, reachedRun },
      this.environment.now(),
    );
    this.urgent = false;
    const writers = this.writers.map((writer) => writer.save());
    return [this.feed.offset, watermark, horizon, writers] satisfies Saved;
  }

  /** The source is the user's topic, so nothing is trimmed. The copy of the position is only a courtesy. */
  async release(): Promise<void> {
    const { log, logger } = this.environment;
    await log
      .showPosition?.(groupId(this.deployment), this.feed.position)
      .catch((error: unknown) => {
        if (!this.warnedOfGroup)
          logger.warn(`outside tools will not see this processor's lag: ${messageOf(error)}`);
        this.warnedOfGroup = true;
      });
  }
}
