/** `npm run bench:recovery`: how soon a task with a large state is back after its worker is killed. */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import readline from 'node:readline';

import { Command } from 'commander';
import { pause } from '../src/backoff.js';
import { wholeNumber } from '../src/cli/options.js';
import { print, runToExit, say } from '../src/cli/terminal.js';
import { TextTable } from '../src/cli/text-table.js';
import { WeirError } from '../src/errors.js';
import { bytesOf } from '../src/log/batch.js';
import { KafkaLog } from '../src/log/kafka/kafka-log.js';
import type { Log } from '../src/log/log.js';
import { Outbox } from '../src/log/outbox.js';
import { WEIR } from './weir.js';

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

interface LogLine {
  readonly msg: string;
  readonly task?: string;
  readonly time: string;
  readonly replayedRecords: number;
  readonly millis: number;
}

async function until<T>(ask: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(50)) {
    const answer = await ask();
    if (answer) return answer;
  }
  throw new WeirError('Weir did not get there in ten minutes.');
}

class WeirProcess {
  restored?: LogLine;
  private readonly child: ChildProcess;

  constructor(args: readonly string[], cwd: string) {
    const [node, ...command] = [...WEIR, ...args, '--log-level', 'debug'];
    const child = spawn(node, command, { cwd, stdio: ['ignore', 'ignore', 'pipe'] });
    this.child = child;
    readline.createInterface(child.stderr).on('line', (text) => {
      if (!text.startsWith('{')) return say(text);
      const line = JSON.parse(text) as LogLine;
      if (line.msg === 'restored' && line.task === STATEFUL_TASK) this.restored = line;
    });
  }

  async kill(): Promise<void> {
    if (this.child.kill('SIGKILL')) await once(this.child, 'exit');
  }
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
  say(`${os.cpus()[0].model}, Node ${process.version}. Counting ${keys} keys.`);
  for (const name of ['ticks', 'totals'])
    await log.ensureTopic({ name, partitions: 1, compact: name === 'totals' });
  const ticks = new Ticks(new Outbox(await log.openWriter()), keys);
  await ticks.send(keys);
  start('run', '.', '--workers', '0', '--port', '0');
  let worker = start('worker', '--data', 'first');
  await until(async () => (await log.bounds('totals'))[0].end >= keys);

  const headings = ['records replayed', 'restore s', 'kill to restored s'];
  const table = new TextTable([
    { name: 'next worker  ' },
    ...headings.map((name) => ({ name, alignRight: true })),
  ]);
  for (const [name, disk] of [
    ['same disk', 'first'],
    ['empty disk', 'second'],
  ]) {
    await ticks.trickle(STEADY_MS);
    const killedAt = Date.now();
    await worker.kill();
    const next = (worker = start('worker', '--data', disk));
    const { replayedRecords, millis, time } = await until(() => next.restored);
    const seconds = [millis, new Date(time).getTime() - killedAt].map((each) =>
      (each / 1000).toFixed(2),
    );
    await print(table.format([[name, String(replayedRecords), ...seconds]]));
  }
}

async function inScratchProject({ kafka, redis, keys }: Options): Promise<void> {
  const prefix = `bench-${randomBytes(4).toString('hex')}.`;
  const log = await KafkaLog.connect({ brokers: kafka.split(',') }, prefix);
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-bench-'));
  fs.writeFileSync(path.join(folder, 'main.sql'), SQL);
  const started: WeirProcess[] = [];
  const start = (...args: string[]): WeirProcess => {
    const next = new WeirProcess(
      [...args, '--kafka', kafka, '--redis', redis, '--prefix', prefix],
      folder,
    );
    started.push(next);
    return next;
  };
  try {
    await bench(log, start, keys);
  } finally {
    await Promise.all(started.map((each) => each.kill()));
    for (const name of await log.topicNames()) await log.deleteTopic(name);
    await log.close();
    fs.rmSync(folder, { recursive: true });
  }
}

const command = new Command('npm run bench:recovery --')
  .requiredOption('--kafka <addresses>', 'brokers on which to make scratch topics')
  .requiredOption('--redis <url>', 'a scratch Redis')
  .option('--keys <n>', 'how many keys', wholeNumber(1000, 100_000_000), 1_000_000)
  .action(inScratchProject);

await runToExit(() => command.parseAsync());
