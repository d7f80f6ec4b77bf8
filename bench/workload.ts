/** The topics for so many bids on a broker. Runs share them, and leave nothing else behind. */
import fs from 'node:fs';
import path from 'node:path';
import { say } from '../src/cli/terminal.js';
import { KafkaLog } from '../src/log/kafka/kafka-log.js';
import { digestOf } from './digest.js';
import type { Engine, Place } from './engine.js';
import { loadEvents, PARTITIONS, type Topic, TOPICS } from './events.js';
import { type Measured, measure } from './measure.js';
import { type Query, topicsOf } from './queries.js';
import { deleteTopics } from './setting.js';

export interface Run extends Measured {
  /** Of all the topics that the query reads. */
  readonly records: number;
  readonly digest: string;
}

export class Workload {
  private constructor(
    private readonly log: KafkaLog,
    private readonly place: Place,
    private readonly bids: number,
    private readonly scratch: string,
  ) {}

  static async connect(broker: string, bids: number, scratch: string): Promise<Workload> {
    const prefix = `weir-bench-${bids}.`;
    return new Workload(
      await KafkaLog.connect({ brokers: [broker] }, prefix),
      { broker, prefix },
      bids,
      scratch,
    );
  }

  async run(engine: Engine, query: Query): Promise<Run> {
    const { log } = this;
    let records = 0;
    for (const topic of topicsOf(query)) records += await this.load(topic);
    await log.ensureTopic({
      name: 'result',
      partitions: PARTITIONS,
      compact: query.key !== undefined,
    });
    const folder = fs.mkdtempSync(path.join(this.scratch, engine.name));
    try {
      const measured = await measure(engine.prepare(query, this.place, folder), folder);
      return { ...measured, records, digest: await digestOf(log, 'result', query) };
    } finally {
      fs.rmSync(folder, { recursive: true });
      await deleteTopics(log, (topic) => !(topic.split('.')[0] in TOPICS));
    }
  }

  /** An empty topic, named after the count, says that an earlier invocation has made it whole. */
  private async load(topic: Topic): Promise<number> {
    const { log } = this;
    const proof = (await log.topicNames()).find((name) => name.startsWith(`${topic}.`));
    if (proof) return Number(proof.split('.')[1]);
    say(`Making the ${topic} for ${this.bids} bids.`);
    await log.deleteTopic(topic);
    const count = await loadEvents(log, topic, this.bids);
    await log.ensureTopic({ name: `${topic}.${count}`, partitions: 1, compact: false });
    return count;
  }

  async close(keepsInput: boolean): Promise<void> {
    if (!keepsInput) await deleteTopics(this.log);
    await this.log.close();
  }
}
