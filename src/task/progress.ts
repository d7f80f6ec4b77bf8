/** The records of a processor's progress topic. */
import { type Bytes, bytesOf } from '../log/batch.js';
import type { RecordCursor } from '../log/cursor.js';
import type { PartitionOutbox } from '../log/outbox.js';
import { readRow, writeRow } from '../values/binary.js';
import { ByteReader, ByteWriter } from '../values/bytes.js';
import type { Row, Value } from '../values/value.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../versions.js';

/** What a task tells those who read its output, in the transaction that holds the rows before it. */
export interface Mark {
  readonly task: number;
  readonly watermark: number;
  /** The bounded run in which the task has nothing more to write. */
  readonly endedRun: string | null;
}

export interface SinkMark extends Mark {
  /** Per sink partition. The mark applies once that much has been read. */
  readonly offsets: readonly number[];
}

/** What a source task tells the other source tasks of its processor. */
export interface PeerStatus {
  readonly task: number;
  readonly watermark: number;
  readonly idle: boolean;
  /** The watermark that closes every window which the task has given a row. */
  readonly horizon: number;
  /** The bounded run whose input it has read to the end. */
  readonly reachedRun: string | null;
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
  const key = bytesOf(`${mark.task}.${Math.floor(now / THINNED_TO_MS)}`);
  outbox.add(now, key, encode([mark.task, mark.watermark, mark.endedRun, mark.offsets]));
}

export function readSinkMark(record: RecordCursor, topic: string): SinkMark {
  const [task, watermark, endedRun, offsets] = decode(record, topic) as [
    number,
    number,
    string | null,
    number[],
  ];
  return { task, watermark, endedRun, offsets };
}

export function writePeerStatus(outbox: PartitionOutbox, status: PeerStatus, now: number): void {
  const { task, watermark, idle, horizon, reachedRun } = status;
  outbox.add(now, bytesOf(String(task)), encode([task, watermark, idle, horizon, reachedRun]));
}

export function readPeerStatus(record: RecordCursor, topic: string): PeerStatus {
  type Stored = [number, number, boolean, number, string | null];
  const [task, watermark, idle, horizon, reachedRun] = decode(record, topic) as Stored;
  return { task, watermark, idle, horizon, reachedRun };
}
