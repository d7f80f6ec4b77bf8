import assert from 'node:assert';
import { BATCH, nextOffsetOf, readLong, sealBatch, writeLong } from '../batch.js';
import { hasKeylessRecord } from '../cursor.js';
import {
  FencedError,
  KeylessRecordError,
  type Partition,
  type Writer,
  type WrittenEnd,
} from '../log.js';
import type { Connection, LogFile } from './log-file.js';

export interface Identity {
  readonly id: string;
  readonly epoch: number;
}

/** Buffers a transaction in memory, and takes the write lock only to check its epoch and append. */
export class EmbeddedWriter implements Writer {
  private pending: { partition: Partition; batch: Buffer }[] = [];
  private usable = true;

  constructor(
    private readonly file: LogFile,
    private readonly identity: Identity | undefined,
    private readonly now: () => number,
    private readonly onCommit: () => void,
  ) {}

  append(partition: Partition, batch: Buffer): void {
    this.pending.push({ partition, batch: sealBatch(batch) });
  }

  async commit(finish?: (endOf: WrittenEnd) => void): Promise<void> {
    assert(this.usable, 'a writer is not used again after a failed commit');
    this.usable = false;
    await this.file.write((connection) => {
      this.checkEpoch(connection);
      const ends = this.store(connection);
      finish?.(({ topic, partition }) => ends.get(`${partition} ${topic}`));
      this.store(connection);
    });
    this.usable = true;
    this.onCommit();
  }

  private checkEpoch(connection: Connection): void {
    if (!this.identity) return;
    const { id, epoch } = this.identity;
    const current = connection
      .prepare<number>('SELECT epoch FROM writers WHERE id = ?')
      .pluck()
      .get(id);
    if (current !== epoch) throw new FencedError(id);
  }

  private store(connection: Connection): Map<string, number> {
    const ends = new Map<string, number>();
    for (const { partition, batch } of this.pending.splice(0)) {
      const { id, end, compact } = connection.partition(partition);
      if (compact && hasKeylessRecord(batch)) throw new KeylessRecordError(partition.topic);
      writeLong(batch, BATCH.baseOffset, end);
      const next = nextOffsetOf(batch);
      connection
        .prepare(
          `INSERT INTO batches (partition_id, next_offset, max_timestamp, appended_at, bytes)
           VALUES (?, ?, ?, ?, ?)`,
        )
        .run(id, next, readLong(batch, BATCH.maxTimestamp), this.now(), batch);
      connection.prepare('UPDATE partitions SET end_offset = ? WHERE id = ?').run(next, id);
      ends.set(`${partition.partition} ${partition.topic}`, next);
    }
    return ends;
  }
}
