/** How soon output is committed: after a start, and after each record at a steady rate. */
import { Command } from 'commander';
import { pause } from '../src/backoff.js';
import { wholeNumber } from '../src/cli/options.js';
import { print } from '../src/cli/terminal.js';
import { WeirError } from '../src/errors.js';
import { bytesOf } from '../src/log/batch.js';
import { type RecordCursor, recordsOf } from '../src/log/cursor.js';
import { KafkaLog } from '../src/log/kafka/kafka-log.js';
import type { Log } from '../src/log/log.js';
import { Outbox } from '../src/log/outbox.js';
import { until } from '../test/support/until.js';
import { type Bid, bids, loadEvents, PARTITIONS } from './events.js';
import { holdThisProcessTo } from './measure.js';
import { BASIC, type Query } from './queries.js';
import {
  deleteTopics,
  kafkaOption,
  percentile,
  projectOf,
  tableOf,
  withBroker,
} from './setting.js';
import { weirSql } from './weir.js';
import { WeirProcess } from './weir-process.js';

const PREFIX = 'weir-bench-latency.';
const BACKLOG_BIDS = 1_000_000;
const STARTS = 5;
const SEND_INTERVAL_MS = 20;
const WARM_UP_SECONDS = 10;

interface Steady {
  readonly query: Query;
  /** Bids are answered in order within a group. */
  readonly groupBy: 'auction' | 'bidder';
}

/** Each bid has a `bidder` of its own here. A result counts the `bids` of its group so far, or is of one. */
const STEADY: Readonly<Record<string, Steady>> = {
  project: { query: BASIC.project, groupBy: 'bidder' },
  totals: { query: BASIC.totals, groupBy: 'auction' },
  'new keys': {
    query: { sql: 'SELECT bidder, SUM(price) AS total FROM bids GROUP BY bidder', key: ['bidder'] },
    groupBy: 'bidder',
  },
};

interface Options {
  readonly kafka?: string;
  readonly rate: number;
  readonly seconds: number;
}

class Trial {
  constructor(
    private readonly log: Log,
    private readonly broker: string,
    private readonly scratch: string,
  ) {}

  /** Runs a new deployment on the first core for as long as `work` takes. */
  private async during<T>(
    query: Query,
    onResult: (record: RecordCursor) => void,
    work: () => Promise<T>,
  ): Promise<T> {
    const { log } = this;
    await log.ensureTopic({
      name: 'result',
      partitions: PARTITIONS,
      compact: query.key !== undefined,
    });
    const stop = new AbortController();
    const readers = Array.from({ length: PARTITIONS }, (_, partition) =>
      this.follow(partition, onResult, stop.signal),
    );
    const args = [
      'run',
      '.',
      '--workers',
      '1',
      '--port',
      '0',
      '--kafka',
      this.broker,
      '--prefix',
      PREFIX,
    ];
    const weir = new WeirProcess(args, projectOf(this.scratch, weirSql(query)), '0');
    try {
      // A reader ends early only by failing.
      return await Promise.race([work(), Promise.all(readers) as Promise<never>]);
    } finally {
      stop.abort();
      await Promise.allSettled([weir.stop(), ...readers]);
      await deleteTopics(log, (topic) => topic !== 'bids');
    }
  }

  private async follow(
    partition: number,
    onResult: (record: RecordCursor) => void,
    signal: AbortSignal,
  ): Promise<void> {
    for (let offset = 0; !signal.aborted;) {
      const position = { topic: 'result', partition, offset };
      await this.log.waitForRecords([position], 1000, signal);
      const { batches, next } = await this.log.read(position);
      for (const record of recordsOf(batches, offset, next)) onResult(record);
      offset = next;
    }
  }

  secondsToFirstOutput(query: Query): Promise<number> {
    let firstAt: number | undefined;
    return this.during(
      query,
      () => (firstAt ??= Date.now()),
      async () => {
        const began = Date.now();
        return ((await until('there is output', () => firstAt)) - began) / 1000;
      },
    );
  }

  /** In milliseconds, one per bid after the warm-up. */
  delays({ query, groupBy }: Steady, { rate, seconds }: Options): Promise<number[]> {
    const [warmUp, count] = [rate * WARM_UP_SECONDS, rate * seconds];
    const groups = new Map<number, { sent: Pick<Bid, 'bidder' | 'ts'>[]; answered: number }>();
    const noteSent = (bid: Bid): void => {
      const group = groups.get(bid[groupBy]) ?? { sent: [], answered: 0 };
      group.sent.push({ bidder: bid.bidder, ts: bid.ts });
      groups.set(bid[groupBy], group);
    };
    const delays: number[] = [];
    const noteResult = (record: RecordCursor): void => {
      const result = JSON.parse(String(record.value())) as Bid & { bids?: number };
      const { bids: answered = 1 } = result;
      const group = groups.get(result[groupBy]);
      if (!group || answered <= group.answered || answered > group.sent.length)
        throw new WeirError(`The result ${JSON.stringify(result)} does not follow from the bids.`);
      for (const { bidder, ts } of group.sent.slice(group.answered, answered))
        if (bidder >= warmUp) delays.push(Date.now() - ts);
      group.answered = answered;
      if (groupBy === 'bidder') groups.delete(result.bidder);
    };
    return this.during(query, noteResult, async () => {
      await this.send(warmUp + count, rate, noteSent);
      await until('every bid has its result', () => delays.length === count);
      return delays;
    });
  }

  /** A bid has the time at which it was due, so a sender that falls behind hides no delay. */
  private async send(count: number, rate: number, onSent: (bid: Bid) => void): Promise<void> {
    const outbox = new Outbox(await this.log.openWriter());
    const partitions = outbox.toAll('bids', PARTITIONS);
    const began = Date.now();
    let bidder = 0;
    for (const bid of bids(count)) {
      const ts = began + Math.floor((1000 * bidder) / rate);
      if (ts > Date.now()) {
        await outbox.commit();
        await pause(Math.max(0, ts + SEND_INTERVAL_MS - Date.now()));
      }
      const json = JSON.stringify(Object.assign(bid, { bidder, ts }));
      onSent(bid);
      partitions[bidder++ % PARTITIONS].add(ts, null, bytesOf(json));
    }
    await outbox.commit();
  }
}

async function bench(log: Log, trial: Trial, options: Options): Promise<void> {
  await deleteTopics(log);
  await loadEvents(log, 'bids', BACKLOG_BIDS);
  const starts = tableOf('first output', ['median s', 'slowest s']);
  for (const name of ['project', 'totals']) {
    const seconds: number[] = [];
    // The first lets a new broker compile its own code.
    for (let start = 0; start <= STARTS; start++)
      seconds.push(await trial.secondsToFirstOutput(BASIC[name]));
    await print(
      starts.format([
        [name, ...[0.5, 1].map((share) => percentile(seconds.slice(1), share).toFixed(2))],
      ]),
    );
  }
  const steady = tableOf('latency    ', ['median ms', '99% ms', 'slowest ms']);
  for (const [name, each] of Object.entries(STEADY)) {
    await log.deleteTopic('bids');
    await loadEvents(log, 'bids', 0);
    const delays = await trial.delays(each, options);
    await print(
      steady.format([[name, ...[0.5, 0.99, 1].map((share) => String(percentile(delays, share)))]]),
    );
  }
}

export const latency = new Command('latency')
  .description('the time to the first output, and from each record to its result')
  .addOption(kafkaOption())
  .option('--rate <n>', 'bids a second', wholeNumber(100, 100_000), 10_000)
  .option('--seconds <n>', 'how long to measure each query', wholeNumber(1, 600), 40)
  .action((options: Options) =>
    withBroker(options.kafka, async (broker, scratch) => {
      holdThisProcessTo('1');
      const log = await KafkaLog.connect({ brokers: [broker] }, PREFIX);
      try {
        await bench(log, new Trial(log, broker, scratch), options);
      } finally {
        await deleteTopics(log);
        await log.close();
      }
    }),
  );
