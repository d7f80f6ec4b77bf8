/** The records of a processor's progress topic. */
import type { Deployment } from '../catalog/deployment.js';
import { type Bytes, bytesOf } from '../log/batch.js';
import type { RecordCursor } from '../log/cursor.js';
import type { PartitionOutbox } from '../log/outbox.js';
import { readRow, writeRow } from '../values/binary.js';
import { ByteReader, ByteWriter } from '../values/bytes.js';
import type { Row, Value } from '../values/value.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../versions.js';

export interface TaskNumber {
  readonly stage: number;
  readonly task: number;
}

/** What a task tells those who read its output, in the transaction that holds the rows before it. */
export interface Mark extends TaskNumber {
  readonly watermark: number;
  /** The bounded run in which the task has nothing more to write. */
  readonly endedRun: string | null;
  /** It has been through all the input that was there when it first started, and so have its writers. */
  readonly primed: boolean;
}

export interface SinkMark extends Mark {
  /** Which of its processor's sinks it is about. */
  readonly sink: number;
  /** Per sink partition. The mark applies once that much has been read. */
  readonly offsets: readonly number[];
}

/** What a source task, or one that reference data passes, tells the source tasks of its processor. */
export interface PeerStatus extends TaskNumber {
  /** All before it has been passed on. It is -1 while its operators have work left. */
  readonly offset: number;
  readonly watermark: number;
  readonly idle: boolean;
  /** The highest event time that it has read, and when it last read anything. */
  readonly highest: number;
  readonly lastRecordAt: number;
  /** The bounded run whose input it has read to the end. */
  readonly reachedRun: string | null;
  readonly planVersion: number;
}

/** The order in which each is stored. */
const MARK_FIELDS = ['stage', 'task', 'watermark', 'endedRun', 'primed'] as const;
const SINK_MARK_FIELDS = [...MARK_FIELDS, 'sink', 'offsets'] as const;
const PEER_FIELDS = [
  'stage',
  'task',
  'offset',
  'watermark',
  'idle',
  'highest',
  'lastRecordAt',
  'reachedRun',
  'planVersion',
] as const;

function fromRow<T>(fields: readonly (keyof T)[], row: readonly Value[]): T {
  return Object.fromEntries(fields.map((field, place) => [field, row[place]])) as T;
}

export function markToRow(mark: Mark): Row {
  return MARK_FIELDS.map((field) => mark[field]);
}

export function markFromRow(row: readonly Value[]): Mark {
  return fromRow<Mark>(MARK_FIELDS, row);
}

export function idOf({ stage, task }: TaskNumber): string {
  return `${stage}.${task}`;
}

/** All the tasks of these stages. */
export function tasksIn({ tasks }: Deployment, stages: readonly number[]): TaskNumber[] {
  return stages.flatMap((stage) =>
    Array.from({ length: tasks[stage] }, (_, task) => ({ stage, task })),
  );
}

/** Compaction leaves one mark per task for each stretch of this length. */
const THINNED_TO_MS = 60_000;

function encode(row: readonly Value[]): Bytes {
  const out = new ByteWriter();
  out.byte(FORMAT_VERSIONS.progress);
  writeRow(out, row);
  return out;
}

function decode({ bytes, valueStart, valueEnd }: RecordCursor, topic: string): Row {
  const input = new ByteReader(bytes, valueStart, valueEnd);
  refuseNewerFormat('progress', input.byte(), `The topic ${topic}`);
  return readRow(input);
}

export function writeSinkMark(outbox: PartitionOutbox, mark: SinkMark, now: number): void {
  const key = bytesOf(`${mark.sink}.${idOf(mark)}.${Math.floor(now / THINNED_TO_MS)}`);
  outbox.add(now, key, encode(SINK_MARK_FIELDS.map((field) => mark[field])));
}

export function readSinkMark(record: RecordCursor, topic: string): SinkMark {
  return fromRow<SinkMark>(SINK_MARK_FIELDS, decode(record, topic));
}

export function writePeerStatus(outbox: PartitionOutbox, status: PeerStatus, now: number): void {
  outbox.add(now, bytesOf(idOf(status)), encode(PEER_FIELDS.map((field) => status[field])));
}

export function readPeerStatus(record: RecordCursor, topic: string): PeerStatus {
  return fromRow<PeerStatus>(PEER_FIELDS, decode(record, topic));
}
