/** `npm run bench`: Weir and Flink SQL from Kafka to Kafka, each in turn on one core, with the broker on another. */
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Command, Option } from 'commander';
import { wholeNumber } from '../src/cli/options.js';
import { print, runToExit, say } from '../src/cli/terminal.js';
import { TextTable } from '../src/cli/text-table.js';
import { WeirError } from '../src/errors.js';
import { installServices } from '../test/services/install.js';
import { startKafka } from '../test/services/kafka.js';
import type { Engine } from './engine.js';
import { installFlink } from './flink.js';
import { CAN_PIN, onCore } from './measure.js';
import { BASIC, NEXMARK, type Query } from './queries.js';
import { weir } from './weir.js';
import { type Run, Workload } from './workload.js';

const QUERIES = { ...BASIC, ...NEXMARK };
const GROUPS: Partial<Record<string, string[]>> = {
  basic: Object.keys(BASIC),
  nexmark: Object.keys(NEXMARK),
};
/** A run on so few is all start-up and shut-down. */
const START_UP_BIDS = 4000;

interface Options {
  readonly bids: number;
  readonly query: string[];
  readonly alone?: boolean;
  readonly kafka?: string;
  readonly keep?: boolean;
}

interface Figures extends Pick<Run, 'digest' | 'peakBytes'> {
  readonly perSecond: number;
  readonly perCpuSecond: number;
  readonly startUpSeconds: number;
}

async function figuresOf(
  engine: Engine,
  query: Query,
  [small, full]: readonly Workload[],
): Promise<Figures> {
  const start = await small.run(engine, query);
  const run = await full.run(engine, query);
  const records = run.records - start.records;
  return {
    ...run,
    perSecond: records / (run.seconds - start.seconds),
    perCpuSecond: records / (run.cpuSeconds - start.cpuSeconds),
    startUpSeconds: start.seconds,
  };
}

function cellsOf({ perSecond, perCpuSecond, peakBytes, startUpSeconds }: Figures): string[] {
  const whole = [perSecond / 1000, perCpuSecond / 1000, peakBytes / 1e6].map((figure) =>
    figure.toFixed(0),
  );
  return [...whole, startUpSeconds.toFixed(1)];
}

async function compare(
  engines: readonly Engine[],
  names: readonly string[],
  workloads: readonly Workload[],
): Promise<void> {
  const headings = engines.flatMap(({ name }) => [`${name} k/s`, 'k/CPU s', 'peak MB', 'start s']);
  if (engines.length > 1) headings.push('ratio');
  const table = new TextTable([
    { name: 'query  ' },
    ...headings.map((name) => ({ name, alignRight: true })),
  ]);
  const nexmarkRatios: number[] = [];
  const faults: string[] = [];
  for (const name of names) {
    const figures: Figures[] = [];
    try {
      for (const engine of engines) figures.push(await figuresOf(engine, QUERIES[name], workloads));
    } catch (error) {
      if (!(error instanceof WeirError)) throw error;
      say(`${name} failed, and is left out.`);
      faults.push(`${name}: ${error.message}`);
      continue;
    }
    const [own, other] = [figures[0], figures.at(1)];
    const row = [name, ...figures.flatMap(cellsOf)];
    if (other && other.digest !== own.digest) {
      faults.push(`${name}: Weir wrote ${own.digest}, and Flink ${other.digest}.`);
      row.push('WRONG');
    } else if (other) {
      const ratio = own.perSecond / other.perSecond;
      if (name in NEXMARK) nexmarkRatios.push(ratio);
      row.push(ratio.toFixed(2));
    }
    await print(table.format([row]));
  }
  if (faults.length > 0) throw new WeirError(faults.join('\n'));
  if (nexmarkRatios.length < 2) return;
  const mean =
    nexmarkRatios.reduce((product, ratio) => product * ratio) ** (1 / nexmarkRatios.length);
  await print(
    `The geometric mean over ${nexmarkRatios.length} Nexmark queries is ${mean.toFixed(2)}.\n`,
  );
}

async function startBroker(
  scratch: string,
): Promise<{ addresses: string[]; stop(): Promise<unknown> }> {
  const fault = installServices();
  if (fault) throw new WeirError('The benchmark cannot start a broker.', fault);
  return startKafka(scratch, 1, onCore(1, ['java', '-Xmx1g']));
}

async function bench(
  scratch: string,
  { bids, query, alone, kafka, keep = false }: Options,
): Promise<void> {
  say(`${os.cpus()[0].model}, Node ${process.version}.`);
  if (!CAN_PIN) say('There is no taskset here, so the runs are not held to one core.');
  const broker = kafka === undefined ? await startBroker(scratch) : undefined;
  const workloads: Workload[] = [];
  try {
    const engines = alone ? [weir] : [weir, installFlink(scratch)];
    for (const count of [START_UP_BIDS, bids])
      workloads.push(
        await Workload.connect(broker?.addresses[0] ?? (kafka as string), count, scratch),
      );
    await compare(
      engines,
      query.flatMap((name) => GROUPS[name] ?? name),
      workloads,
    );
  } finally {
    await Promise.allSettled(workloads.map((workload) => workload.close(keep)));
    await broker?.stop();
  }
}

const command = new Command('npm run bench --')
  .option(
    '--bids <n>',
    'how many, with the auctions and people that go with them',
    wholeNumber(10 * START_UP_BIDS, 100_000_000),
    10_000_000,
  )
  .addOption(
    new Option('--query <names...>')
      .choices([...Object.keys(GROUPS), ...Object.keys(QUERIES)])
      .default(Object.keys(GROUPS)),
  )
  .option('--alone', 'run only Weir')
  .option('--kafka <address>', 'use this broker, in place of starting one')
  .option('--keep', 'leave the input on that broker, for the next invocation')
  .action(async (options: Options) => {
    const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-bench-'));
    await bench(scratch, options).finally(() => fs.rmSync(scratch, { recursive: true }));
  });

await runToExit(() => command.parseAsync());
