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

export interface Run extends Measured {
  /** Of all the topics that the query reads. */
  readonly records: number;
  readonly digest: string;
}

export class Workload {
  private readonly records = new Map<Topic, number>();

  private constructor(
    private readonly log: KafkaLog,
    private readonly place: Place,
    private readonly bids: number,
    private readonly scratch: string,
  ) {}

  static async connect(broker: string, bids: number, scratch: string): Promise<Workload> {
    const prefix = `weir-bench-${process.pid}-${bids}.`;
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
      for (const topic of await log.topicNames())
        if (!(topic in TOPICS)) await log.deleteTopic(topic);
    }
  }

  private async load(topic: Topic): Promise<number> {
    const known = this.records.get(topic);
    if (known !== undefined) return known;
    say(`Making the ${topic} for ${this.bids} bids.`);
    const count = await loadEvents(this.log, topic, this.bids);
    this.records.set(topic, count);
    return count;
  }

  async close(): Promise<void> {
    for (const topic of this.records.keys()) await this.log.deleteTopic(topic);
    await this.log.close();
  }
}
