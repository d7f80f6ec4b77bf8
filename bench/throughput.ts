/** Weir and Flink SQL from Kafka to Kafka, each in turn on one core, with the broker on another. */
import { Command, Option } from 'commander';
import { wholeNumber } from '../src/cli/options.js';
import { print, say } from '../src/cli/terminal.js';
import { WeirError } from '../src/errors.js';
import type { Engine } from './engine.js';
import { installFlink } from './flink.js';
import { BASIC, NEXMARK, QUERIES, type Query } from './queries.js';
import { kafkaOption, tableOf, withBroker } from './setting.js';
import { weir } from './weir.js';
import { type Run, Workload } from './workload.js';

const GROUPS: Partial<Record<string, string[]>> = {
  basic: Object.keys(BASIC),
  nexmark: Object.keys(NEXMARK),
};
/** A run on so few is all start-up and shut-down. */
const START_UP_BIDS = 4000;
const BIDS_MIN = 10 * START_UP_BIDS;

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
  /** Of the broker's core. */
  readonly brokerShare: number;
}

async function figuresOf(
  engine: Engine,
  query: Query,
  [small, full]: readonly Workload[],
): Promise<Figures> {
  const start = await small.run(engine, query);
  const run = await full.run(engine, query);
  const records = run.records - start.records;
  if (run.seconds <= start.seconds)
    throw new WeirError(`${engine.name} took no longer than to start. Ask for more --bids.`);
  return {
    ...run,
    brokerShare: run.brokerSeconds / run.seconds,
    perSecond: records / (run.seconds - start.seconds),
    perCpuSecond: records / (run.cpuSeconds - start.cpuSeconds),
    startUpSeconds: start.seconds,
  };
}

function cellsOf({
  perSecond,
  perCpuSecond,
  brokerShare,
  peakBytes,
  startUpSeconds,
}: Figures): string[] {
  const whole = [perSecond / 1000, perCpuSecond / 1000, 100 * brokerShare, peakBytes / 1e6].map(
    (figure) => figure.toFixed(0),
  );
  return [...whole, startUpSeconds.toFixed(1)];
}

async function compare(
  engines: readonly Engine[],
  names: readonly string[],
  workloadsOf: (query: Query) => Promise<Workload[]>,
): Promise<void> {
  const headings = engines.flatMap(({ name }) => [
    `${name} k/s`,
    'k/CPU s',
    'broker %',
    'peak MB',
    'start s',
  ]);
  if (engines.length > 1) headings.push('ratio');
  const table = tableOf('query  ', headings);
  // Two of Nexmark's queries are basic ones too.
  const known = new Map<Query, Figures[]>();
  const nexmarkRatios: number[] = [];
  const faults: string[] = [];
  for (const name of names) {
    const query = QUERIES[name];
    const figures = known.get(query) ?? [];
    try {
      for (const engine of engines.slice(figures.length))
        figures.push(await figuresOf(engine, query, await workloadsOf(query)));
      known.set(query, figures);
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

async function bench(
  broker: string,
  scratch: string,
  { bids, query: names, alone, keep = false }: Options,
): Promise<void> {
  const workloads = new Map<number, Workload>();
  const workloadOf = async (count: number): Promise<Workload> => {
    const workload = workloads.get(count) ?? (await Workload.connect(broker, count, scratch));
    workloads.set(count, workload);
    return workload;
  };
  try {
    await compare(
      alone ? [weir] : [weir, installFlink(scratch)],
      names.flatMap((name) => GROUPS[name] ?? name),
      async ({ part = 1 }) => [
        await workloadOf(START_UP_BIDS),
        await workloadOf(Math.max(BIDS_MIN, Math.round(part * bids))),
      ],
    );
  } finally {
    await Promise.allSettled([...workloads.values()].map((workload) => workload.close(keep)));
  }
}

export const throughput = new Command('throughput')
  .description('records a second against Flink SQL; this is what runs if none is named')
  .option(
    '--bids <n>',
    'how many, with the auctions and people that go with them',
    wholeNumber(BIDS_MIN, 100_000_000),
    10_000_000,
  )
  .addOption(
    new Option('--query <names...>')
      .choices([...Object.keys(GROUPS), ...Object.keys(QUERIES)])
      .default([...Object.keys(GROUPS), 'keys']),
  )
  .option('--alone', 'run only Weir')
  .addOption(kafkaOption())
  .option('--keep', 'leave the input on that broker, for the next invocation')
  .action((options: Options) => {
    if (options.keep && options.kafka === undefined) throw new WeirError('--keep needs --kafka.');
    return withBroker(options.kafka, (broker, scratch) => bench(broker, scratch, options));
  });
