import { BATCH_BYTES, TRANSACTION_BYTES } from '../limits.js';
import { BatchBuilder, type Bytes } from './batch.js';
import type { Partition, Writer, WrittenEnd } from './log.js';

/** Gathers one partition's records into batches. */
export class PartitionOutbox {
  private readonly builder = new BatchBuilder();

  constructor(
    readonly partition: Partition,
    private readonly outbox: Outbox,
  ) {}

  /** Copies what it is given. */
  add(timestamp: number, key: Bytes | null, value: Bytes | null, headers?: Bytes): void {
    const size = (key?.length ?? 0) + (value?.length ?? 0) + (headers?.length ?? 0);
    // A large record gets a batch of its own, so that no batch is much larger than a record may be.
    if (this.builder.size + size > BATCH_BYTES) this.flush();
    this.builder.add(timestamp, key, value, headers);
    this.outbox.pendingBytes += size + 1;
  }

  flush(): void {
    if (this.builder.size > 0) this.outbox.writer.append(this.partition, this.builder.take());
  }
}

/** A Writer that takes records. */
export class Outbox {
  /** About how much the open transaction holds. Zero only if it is empty. */
  pendingBytes = 0;
  private readonly partitions = new Map<string, PartitionOutbox>();

  constructor(readonly writer: Writer) {}

  get budgetBytes(): number {
    return this.writer.budgetBytes ?? TRANSACTION_BYTES;
  }

  to(topic: string, partition: number): PartitionOutbox {
    const id = `${partition} ${topic}`;
    const outbox = this.partitions.get(id) ?? new PartitionOutbox({ topic, partition }, this);
    this.partitions.set(id, outbox);
    return outbox;
  }

  toAll(topic: string, partitions: number): PartitionOutbox[] {
    return Array.from({ length: partitions }, (_, partition) => this.to(topic, partition));
  }

  /** As `Writer.commit`: `finish` may add more records. */
  async commit(finish?: (endOf: WrittenEnd) => void): Promise<void> {
    this.flush();
    await this.writer.commit((endOf) => {
      finish?.(endOf);
      this.flush();
    });
    this.pendingBytes = 0;
  }

  private flush(): void {
    for (const partition of this.partitions.values()) partition.flush();
  }
}
