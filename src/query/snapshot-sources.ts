/** Where a snapshot's rows come from. Each source yields after every batch that it has emitted. */
import type { Outlet } from '../catalog/deployment.js';
import { BATCH_ROWS } from '../limits.js';
import { NO_TIMESTAMP } from '../log/batch.js';
import { RecordCursor } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { readRange } from '../log/read-range.js';
import { Change, type Emit, NO_TIME, type Reject, rejectOf } from '../operators/operator.js';
import type { SourceRead } from '../plan/stages.js';
import { REJECTS_TOPIC } from '../plan/topics.js';
import { checkRejectVersions } from '../task/rejects.js';
import { plausibleTime, SourceRows, timeReader } from '../task/source-rows.js';
import { startOffsets } from '../task/start.js';
import { countsOf } from '../telemetry/reports.js';
import type { Row } from '../values/value.js';

export interface RowConsumer {
  readonly emit: Emit;
  readonly reject: (reject: Reject) => void;
}

/** A snapshot has all its input at hand, so none of its rows is late, and none lies in the future. */
export async function* readTopic(
  log: Log,
  read: SourceRead,
  writer: Outlet | undefined,
  { emit, reject }: RowConsumer,
  signal?: AbortSignal,
): AsyncGenerator<void, void> {
  const { topic } = read;
  if (!(await log.topic(topic))) return;
  const source = { ...read, latencyMs: Infinity, maxFutureMs: Infinity };
  const bounds = await log.bounds(topic);
  const starts = await startOffsets(log, source, writer?.start);
  for (const [partition, { end }] of bounds.entries()) {
    const rows = new SourceRows(
      source,
      partition,
      countsOf(() => 0),
      reject,
    );
    for await (const stretch of readRange(
      log,
      { topic, partition, offset: starts[partition] },
      end,
      signal,
    )) {
      if (topic === REJECTS_TOPIC) checkRejectVersions(stretch.batches);
      for (const batch of stretch.batches) {
        const records = new RecordCursor(batch, stretch.from, stretch.next);
        for (let more = true; more; yield) more = rows.take(records, 0, emit);
      }
    }
  }
}

/** For rows that are at hand, each with its record's timestamp. `columns` are the positions in them of those that the read lists. */
export function* readRows(
  rows: Iterable<readonly [Row, number]>,
  { id, schema, timeColumn, usesTime }: SourceRead,
  columns: readonly number[],
  { emit, reject }: RowConsumer,
): Generator<void, void> {
  const timeOf =
    timeColumn === undefined ? undefined : timeReader(schema.columns, timeColumn, schema.format);
  let changes: Change[] = [];
  let count = 0;
  for (const [stored, stamp] of rows) {
    const row = columns.map((index) => stored.at(index) ?? null);
    const time = plausibleTime(timeOf?.(row) ?? (stamp === NO_TIMESTAMP ? NO_TIME : stamp));
    // Operators tell rows apart by their origins. These have no partition, and a number for an offset.
    const change = new Change(row, 1, time, id, -1, count++);
    if (time === NO_TIME) change.watermark = Infinity;
    if (usesTime && time === NO_TIME) reject(rejectOf(change, 'untimed', 'the row has no time'));
    else changes.push(change);
    if (changes.length < BATCH_ROWS) continue;
    emit(changes);
    changes = [];
    yield;
  }
  emit(changes);
}
