import { bytesOf } from '../../src/log/batch.js';
import { recordsOf } from '../../src/log/cursor.js';
import type { Log } from '../../src/log/log.js';
import { Outbox } from '../../src/log/outbox.js';
import { readRange } from '../../src/log/read-range.js';

export interface TestRecord {
  key?: string | null;
  value?: string | Buffer | null;
  partition?: number;
  timestamp?: number;
}

export function addRecords(outbox: Outbox, topic: string, records: TestRecord[]) {
  for (const { key, value, partition = 0, timestamp = Date.now() } of records) {
    outbox
      .to(topic, partition)
      .add(timestamp, key == null ? null : bytesOf(key), value == null ? null : bytesOf(value));
  }
}

export async function append(log: Log, topic: string, records: TestRecord[]) {
  const outbox = new Outbox(await log.openWriter());
  addRecords(outbox, topic, records);
  await outbox.commit();
}

/** Every committed record, partition by partition. */
export async function readTopic(log: Log, topic: string) {
  const records = [];
  for (const partition of (await log.bounds(topic)).keys()) {
    for await (const { batches, from, next } of readRange(log, { topic, partition, offset: 0 })) {
      for (const record of recordsOf(batches, from, next)) {
        const { offset, timestamp } = record;
        const [key, value] = [record.key(), record.value()].map(
          (bytes) => bytes && bytes.toString(),
        );
        records.push({ partition, offset, timestamp, key, value, headers: record.headers() });
      }
    }
  }
  return records;
}
