/** Gets a transaction's batches to their leaders: each in order, and each exactly once. */
import { KAFKA_BROKER_TIMEOUT_MS, TRANSACTION_BYTES } from '../../limits.js';
import { BATCH, sealBatch, TRANSACTIONAL, writeLong } from '../batch.js';
import { hasKeylessRecord } from '../cursor.js';
import { KeylessRecordError, type Partition } from '../log.js';
import { byBroker, type Cluster } from './cluster.js';
import { compressBatch } from './compression.js';
import { BrokerError, CODE, isPassing } from './errors.js';
import type { Producer } from './kafkajs.js';
import { describePartition } from './reader.js';
import type { Address } from './settings.js';
import { produceExchange } from './wire.js';

/** Sequence numbers wrap as a Java int does, but to zero. */
export function nextSequence(sequence: number, count: number): number {
  return (sequence + count) % 2 ** 31;
}

/** One producer's batches for one partition. Only the first is ever in flight. */
export class PartitionQueue implements Partition {
  readonly batches: Buffer[] = [];
  /** The offset after the last batch that was acknowledged in this transaction. */
  end?: number;
  private sequence = 0;
  /** The first batch as it is sent. Its bytes are fixed once, so that a broker knows it when it comes again. */
  private sealed?: Buffer;

  constructor(
    readonly topic: string,
    readonly partition: number,
  ) {}

  async head(producer: Producer, cluster: Cluster): Promise<Buffer> {
    if (this.sealed) return this.sealed;
    const batch = await compressBatch(this.batches[0], cluster.settings.compression);
    batch.writeInt16BE(batch.readInt16BE(BATCH.attributes) | TRANSACTIONAL, BATCH.attributes);
    writeLong(batch, BATCH.producerId, Number(producer.producerId));
    batch.writeInt16BE(producer.producerEpoch, BATCH.producerEpoch);
    batch.writeInt32BE(this.sequence, BATCH.baseSequence);
    return (this.sealed = sealBatch(batch));
  }

  acknowledge(baseOffset: number): void {
    const count = (this.batches.shift() as Buffer).readInt32BE(BATCH.count);
    this.sealed = undefined;
    this.sequence = nextSequence(this.sequence, count);
    this.end = baseOffset + count;
  }
}

/** Returns only when every batch has its own acknowledgement. */
export async function produceAll(
  cluster: Cluster,
  producer: Producer,
  queues: readonly PartitionQueue[],
): Promise<void> {
  const unsent = (): PartitionQueue[] => queues.filter(({ batches }) => batches.length > 0);
  await cluster.retryOn(
    () => unsent()[0],
    async (stale) => {
      const pending = unsent();
      const leaders = await Promise.all(pending.map((queue) => cluster.leaderOf(queue, stale)));
      // All must have ended before any is tried again, or a partition could have two batches in flight.
      const results = await Promise.allSettled(
        byBroker(pending, leaders).map(([leader, led]) =>
          produceTo(cluster, leader, producer, led),
        ),
      );
      throwWorst(
        results.flatMap((result): unknown[] =>
          result.status === 'rejected' ? [result.reason] : [],
        ),
      );
    },
  );
}

function throwWorst(faults: readonly unknown[]): void {
  if (faults.length > 0) throw faults.find((fault) => !isPassing(fault)) ?? faults[0];
}

async function produceTo(
  cluster: Cluster,
  leader: Address,
  producer: Producer,
  queues: readonly PartitionQueue[],
): Promise<void> {
  for (;;) {
    const heads = [];
    let size = 0;
    for (const queue of queues) {
      if (queue.batches.length === 0 || size >= TRANSACTION_BYTES) continue;
      const bytes = await queue.head(producer, cluster);
      heads.push({ topic: queue.topic, partition: queue.partition, bytes, queue });
      size += bytes.length;
    }
    if (heads.length === 0) return;

    const { partitions } = await cluster.send(
      leader,
      'produce',
      produceExchange(producer.transactionalId, heads, KAFKA_BROKER_TIMEOUT_MS),
    );
    const answers = new Map(partitions.map((answer) => [describePartition(answer), answer]));
    const faults: unknown[] = [];
    for (const { queue } of heads) {
      const answer = answers.get(describePartition(queue));
      if (answer?.errorCode === CODE.none) queue.acknowledge(answer.baseOffset);
      else faults.push(faultOf(queue, answer?.errorCode ?? CODE.notLeader));
    }
    throwWorst(faults);
  }
}

function faultOf(queue: PartitionQueue, code: number): Error {
  const isInvalid = code === CODE.invalidRecord || code === CODE.corruptMessage;
  if (isInvalid && hasKeylessRecord(sealBatch(queue.batches[0])))
    return new KeylessRecordError(queue.topic);
  return new BrokerError(code, `a write to ${describePartition(queue)}`);
}
