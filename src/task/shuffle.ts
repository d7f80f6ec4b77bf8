/**
 * Both ends of a shuffle. A record's value is the format version, the plan version, and then either
 * many rows or one mark.
 */
import assert from 'node:assert';
import { type Deployment, shuffleTopic } from '../catalog/deployment.js';
import type { RecordCursor } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import type { Outbox, PartitionOutbox } from '../log/outbox.js';
import { Change } from '../operators/operator.js';
import type { Pipeline } from '../operators/pipeline.js';
import {
  readRow,
  readRowAfter,
  readValue,
  writeRow,
  writeRowAfter,
  writeValue,
} from '../values/binary.js';
import { ByteReader, ByteWriter } from '../values/bytes.js';
import { type KeyColumn, RowKey } from '../values/key.js';
import { partitionOf } from '../values/murmur2.js';
import type { Row } from '../values/value.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../versions.js';
import { Feed } from './feed.js';
import type { Input } from './input.js';
import type { Output } from './output.js';
import type { Mark } from './progress.js';
import type { TaskSpec } from './spec.js';
import { WriterMarks } from './writer-marks.js';

const ROWS = 0;
const MARK = 1;
/** A record is cut at this size, so that its rows go through the operators as one small batch. */
const RECORD_BYTES = 8192;

export class ShuffleOutput implements Output {
  private readonly outboxes: readonly PartitionOutbox[];
  private readonly records: readonly ByteWriter[];
  private readonly lastRows: Row[];
  private readonly rowKey: RowKey;
  private readonly key = new ByteWriter();

  constructor(
    private readonly deployment: Deployment,
    stage: number,
    by: readonly KeyColumn[],
    outbox: Outbox,
    private readonly now: () => number,
  ) {
    this.outboxes = outbox.toAll(shuffleTopic(deployment, stage + 1), deployment.tasks[stage + 1]);
    this.records = this.outboxes.map(() => new ByteWriter());
    this.lastRows = this.outboxes.map(() => []);
    this.rowKey = new RowKey(by);
  }

  apply(changes: Change[]): void {
    const { records, lastRows, key } = this;
    for (const change of changes) {
      this.rowKey.write(key.reset(), change.row);
      const target = partitionOf(key.bytes, key.length, records.length);
      const out = records[target];
      if (out.length === 0) this.begin(out, ROWS);
      out.zigzag(change.weight);
      writeValue(out, change.time);
      out.varint(change.partition + 1);
      out.varint(change.offset + 1);
      writeRowAfter(out, change.row, lastRows[target]);
      lastRows[target] = change.row;
      if (out.length >= RECORD_BYTES) this.send(target);
    }
  }

  flush(): void {
    this.records.forEach((out, target) => {
      if (out.length > 0) this.send(target);
    });
  }

  announce({ task, watermark, endedRun, hasBacklog }: Mark & { hasBacklog: boolean }): void {
    this.records.forEach((out, target) => {
      this.begin(out, MARK);
      writeRow(out, [task, watermark, endedRun, hasBacklog]);
      this.send(target);
    });
  }

  private begin(out: ByteWriter, kind: number): void {
    out.byte(FORMAT_VERSIONS.shuffle);
    out.varint(this.deployment.planVersion);
    out.byte(kind);
  }

  private send(target: number): void {
    this.outboxes[target].add(this.now(), null, this.records[target]);
    this.records[target].reset();
    this.lastRows[target] = [];
  }
}

export class ShuffleInput implements Input {
  readonly feed: Feed;
  readonly urgent = false;
  private readonly writers: WriterMarks;
  /** Writers with a backlog, and those of them that have not committed since this task did. */
  private readonly backlogged = new Set<number>();
  private awaited = new Set<number>();
  private released = 0;

  constructor(
    private readonly log: Log,
    private readonly spec: TaskSpec,
    private readonly deployment: Deployment,
    saved: Row | undefined,
  ) {
    const partition = { topic: shuffleTopic(deployment, spec.stage), partition: spec.partition };
    this.feed = new Feed(log, partition, (saved?.[0] ?? 0) as number, deployment.name);
    this.writers = new WriterMarks(deployment.tasks[spec.stage - 1], saved?.[1]);
  }

  get watermark(): number {
    return this.writers.watermark;
  }

  get ended(): boolean {
    return this.spec.run !== undefined && this.writers.haveEnded(this.spec.run.id);
  }

  get hasBacklog(): boolean {
    return this.feed.hasBacklog || this.backlogged.size > 0;
  }

  /** Once every writer is heard from, windows close, and what they held need never be logged. */
  get isCaughtUp(): boolean {
    return !this.feed.hasBacklog && this.awaited.size === 0;
  }

  get fingerprint(): string {
    return String(this.feed.offset);
  }

  poll(pipeline: Pipeline, isFull: () => boolean): Promise<boolean> {
    // Windows close as the watermark rises, and not only after all that one read has brought.
    const { watermark } = this;
    return this.feed.consume(
      (records) => this.take(records, pipeline),
      () => this.watermark > watermark || isFull(),
    );
  }

  private take(record: RecordCursor, pipeline: Pipeline): boolean {
    if (!record.next()) return false;
    const input = new ByteReader(record.bytes, record.valueStart, record.valueEnd);
    refuseNewerFormat('shuffle', input.byte(), `The topic ${this.feed.partition.topic}`);
    assert.equal(
      input.varint(),
      this.deployment.planVersion,
      'a shuffle has rows of the running plan',
    );
    if (input.byte() === MARK) {
      const [task, watermark, endedRun, hasBacklog] = readRow(input) as [
        number,
        number,
        string | null,
        boolean,
      ];
      this.writers.apply({ task, watermark, endedRun });
      this.awaited.delete(task);
      if (hasBacklog) this.backlogged.add(task);
      else this.backlogged.delete(task);
      return true;
    }
    const changes: Change[] = [];
    for (let row: Row = []; !input.done;) {
      const weight = input.zigzag();
      const time = readValue(input) as number;
      const partition = input.varint() - 1;
      const offset = input.varint() - 1;
      row = readRowAfter(input, row);
      changes.push(new Change(row, weight, time, partition, offset));
    }
    pipeline.apply(changes);
    return true;
  }

  waitingFor(): { positions: Position[]; until: number } {
    return { positions: [this.feed.position], until: Infinity };
  }

  save(): Row {
    this.awaited = new Set(this.backlogged);
    return [this.feed.offset, this.writers.save()];
  }

  async release(): Promise<void> {
    const { position } = this.feed;
    if (position.offset > this.released) await this.log.trim(position);
    this.released = position.offset;
  }
}
