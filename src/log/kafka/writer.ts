/** A transactional producer. A transaction is buffered until its commit, so it is open only briefly. */
import assert from 'node:assert';
import { TRANSACTION_TIMEOUT_MS } from '../../limits.js';
import { FencedError, type Partition, type Writer, type WrittenEnd } from '../log.js';
import type { TransactionBudget } from './budget.js';
import type { Cluster } from './cluster.js';
import { Coordinator } from './coordinator.js';
import { check, CODE, hasCode, LinkError } from './errors.js';
import { exchangeFor, type Producer } from './kafkajs.js';
import { PartitionQueue, produceAll } from './produce.js';
import { describePartition } from './reader.js';
import { byTopic } from './wire.js';

/** A successor and a timed-out transaction look the same: either has ended this epoch. */
const FENCED = [
  CODE.invalidProducerEpoch,
  CODE.producerFenced,
  CODE.invalidTransactionState,
  CODE.invalidProducerIdMapping,
];

export class KafkaWriter implements Writer {
  private readonly queues = new Map<string, PartitionQueue>();
  /** What `finish` wrote to last time. Adding those at the start saves a request. */
  private finishing: PartitionQueue[] = [];
  private usable = true;

  private constructor(
    private readonly cluster: Cluster,
    private readonly coordinator: Coordinator,
    private readonly producer: Producer,
    private readonly budget: TransactionBudget,
  ) {}

  /** Returns once any earlier transaction of this id has been committed or aborted on every partition. */
  static async open(
    cluster: Cluster,
    transactionalId: string,
    budget: TransactionBudget,
  ): Promise<KafkaWriter> {
    const coordinator = new Coordinator(cluster, 'transactional id', transactionalId);
    const exchange = exchangeFor('InitProducerId', {
      transactionalId,
      transactionTimeout: TRANSACTION_TIMEOUT_MS,
    });
    const { producerId, producerEpoch } = await cluster.retry(async (stale) => {
      const response = await coordinator.send(exchange, stale);
      check(response, coordinator.subject);
      return response;
    });
    return new KafkaWriter(
      cluster,
      coordinator,
      { transactionalId, producerId, producerEpoch },
      budget,
    );
  }

  get budgetBytes(): number {
    return this.budget.bytes;
  }

  append(partition: Partition, batch: Buffer): void {
    const id = describePartition(partition);
    const queue = this.queues.get(id) ?? new PartitionQueue(partition.topic, partition.partition);
    this.queues.set(id, queue);
    queue.batches.push(batch);
  }

  async commit(finish?: (endOf: WrittenEnd) => void): Promise<void> {
    assert(this.usable, 'a writer is not used again after a failed commit');
    this.usable = false;
    const began = Date.now();
    const bytes = this.unsent()
      .flatMap(({ batches }) => batches)
      .reduce((sum, batch) => sum + batch.length, 0);
    const added = new Set<PartitionQueue>();
    try {
      await this.send(added, finish && this.unsent().length > 0 ? this.finishing : []);
      finish?.((partition) => this.queues.get(describePartition(partition))?.end);
      this.finishing = this.unsent();
      await this.send(added, []);
      if (added.size > 0) await this.end(true);
    } catch (error) {
      if (hasCode(error, ...FENCED)) throw new FencedError(this.producer.transactionalId);
      // Readers need not wait for the timeout. If this fails too, the next owner aborts it.
      if (added.size > 0 && !(error instanceof LinkError)) await this.end(false).catch(() => {});
      throw error;
    } finally {
      this.budget.learn(bytes, Date.now() - began);
    }
    for (const queue of added) queue.end = undefined;
    this.usable = true;
  }

  private unsent(): PartitionQueue[] {
    return [...this.queues.values()].filter(({ batches }) => batches.length > 0);
  }

  private async send(
    added: Set<PartitionQueue>,
    expected: readonly PartitionQueue[],
  ): Promise<void> {
    const unsent = this.unsent();
    const fresh = [...new Set([...unsent, ...expected])].filter((queue) => !added.has(queue));
    if (fresh.length > 0) await this.addPartitions(fresh);
    for (const queue of fresh) added.add(queue);
    await produceAll(this.cluster, this.producer, unsent);
  }

  /** Right after a commit the coordinator is still busy with it, which is normal and passes in moments. */
  private async addPartitions(partitions: readonly Partition[]): Promise<void> {
    const topics = byTopic(partitions).map(({ topic, partitions: list }) => ({
      topic,
      partitions: list.map(({ partition }) => partition),
    }));
    const exchange = exchangeFor('AddPartitionsToTxn', { ...this.producer, topics });
    let culprit = partitions[0];
    await this.cluster.retryOn(
      () => culprit,
      async (stale) => {
        for (const { topic, partitionErrors } of (await this.coordinator.send(exchange, stale))
          .errors) {
          for (const answer of partitionErrors.filter(
            ({ errorCode }) => errorCode !== CODE.operationNotAttempted,
          )) {
            culprit = { topic, partition: answer.partition };
            check(answer, `a transaction on ${describePartition(culprit)}`);
          }
        }
      },
    );
  }

  private async end(transactionResult: boolean): Promise<void> {
    const { cluster, coordinator } = this;
    const exchange = exchangeFor('EndTxn', { ...this.producer, transactionResult });
    await cluster.retry(async (stale) => {
      const response = await cluster
        .send(await coordinator.find(stale), 'transaction', exchange)
        .catch((error: unknown) => {
          throw error instanceof LinkError
            ? new LinkError(`${error.message} The outcome of a commit is unknown.`, true)
            : error;
        });
      check(response, `to end a transaction of ${coordinator.subject}`);
    }, TRANSACTION_TIMEOUT_MS);
  }
}
