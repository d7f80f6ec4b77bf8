/** How soon a task with a large state is back after its worker is killed. */
import { randomBytes } from 'node:crypto';
import { Command } from 'commander';
import { pause } from '../src/backoff.js';
import { wholeNumber } from '../src/cli/options.js';
import { print, say } from '../src/cli/terminal.js';
import { bytesOf } from '../src/log/batch.js';
import { KafkaLog } from '../src/log/kafka/kafka-log.js';
import type { Log } from '../src/log/log.js';
import { Outbox } from '../src/log/outbox.js';
import { until } from '../test/support/until.js';
import { deleteTopics, inScratch, projectOf, tableOf } from './setting.js';
import { WeirProcess } from './weir-process.js';

const SQL = `CREATE STREAM ticks (k BIGINT);
  CREATE TABLE totals AS SELECT k, COUNT(*) AS n FROM ticks GROUP BY k`;
/** The second stage, which has the counts. */
const STATEFUL_TASK = '2.0';
const TRICKLE_ROWS = 200;
const TRICKLE_MS = 100;
/** Longer than two checkpoints, so that a kill meets an ordinary tail. */
const STEADY_MS = 12_500;
const PATIENCE_MS = 600_000;

interface Options {
  readonly kafka: string;
  readonly redis: string;
  readonly keys: number;
}

class Ticks {
  private sent = 0;

  constructor(
    private readonly outbox: Outbox,
    private readonly keys: number,
  ) {}

  async send(count: number): Promise<void> {
    for (const end = this.sent + count; this.sent < end; this.sent++) {
      this.outbox.to('ticks', 0).add(Date.now(), null, bytesOf(`{"k":${this.sent % this.keys}}`));
      if (this.outbox.pendingBytes > this.outbox.budgetBytes) await this.outbox.commit();
    }
    await this.outbox.commit();
  }

  async trickle(millis: number): Promise<void> {
    for (const end = Date.now() + millis; Date.now() < end; await pause(TRICKLE_MS))
      await this.send(TRICKLE_ROWS);
  }
}

async function bench(
  log: Log,
  start: (...args: string[]) => WeirProcess,
  keys: number,
): Promise<void> {
  say(`Counting ${keys} keys.`);
  for (const name of ['ticks', 'totals'])
    await log.ensureTopic({ name, partitions: 1, compact: name === 'totals' });
  const ticks = new Ticks(new Outbox(await log.openWriter()), keys);
  await ticks.send(keys);
  start('run', '.', '--workers', '0', '--port', '0');
  let worker = start('worker', '--data', 'first');
  await until(
    'every key is counted',
    async () => (await log.bounds('totals'))[0].end >= keys,
    PATIENCE_MS,
  );

  const table = tableOf('next worker  ', ['records replayed', 'restore s', 'kill to restored s']);
  for (const [name, disk] of [
    ['same disk', 'first'],
    ['empty disk', 'second'],
  ]) {
    await ticks.trickle(STEADY_MS);
    const killedAt = Date.now();
    await worker.stop('SIGKILL');
    const next = (worker = start('worker', '--data', disk));
    const { replayedRecords, millis, time } = await until(
      'the state is restored',
      () => next.lines.find(({ msg, task }) => msg === 'restored' && task === STATEFUL_TASK),
      PATIENCE_MS,
    );
    const seconds = [millis, new Date(time).getTime() - killedAt].map((each) =>
      (each / 1000).toFixed(2),
    );
    await print(table.format([[name, String(replayedRecords), ...seconds]]));
  }
}

async function inProject(folder: string, { kafka, redis, keys }: Options): Promise<void> {
  const prefix = `bench-${randomBytes(4).toString('hex')}.`;
  const log = await KafkaLog.connect({ brokers: kafka.split(',') }, prefix);
  const started: WeirProcess[] = [];
  const start = (...args: string[]): WeirProcess => {
    const next = new WeirProcess(
      [...args, '--kafka', kafka, '--redis', redis, '--prefix', prefix, '--log-level', 'debug'],
      folder,
    );
    started.push(next);
    return next;
  };
  try {
    await bench(log, start, keys);
  } finally {
    await Promise.all(started.map((each) => each.stop('SIGKILL')));
    await deleteTopics(log);
    await log.close();
  }
}

export const recovery = new Command('recovery')
  .description('how soon a large state is back after its worker is killed')
  .requiredOption('--kafka <addresses>', 'brokers on which to make scratch topics')
  .requiredOption('--redis <url>', 'a scratch Redis')
  .option('--keys <n>', 'how many keys', wholeNumber(1000, 100_000_000), 1_000_000)
  .action((options: Options) =>
    inScratch((scratch) => inProject(projectOf(scratch, SQL), options)),
  );
