/** What processors cost while no records come. */
import path from 'node:path';
import { Command } from 'commander';
import { pause } from '../src/backoff.js';
import { wholeNumber } from '../src/cli/options.js';
import { print } from '../src/cli/terminal.js';
import { DataFolder } from '../src/data-folder.js';
import { EmbeddedLog } from '../src/log/embedded/embedded-log.js';
import { KafkaLog } from '../src/log/kafka/kafka-log.js';
import type { Log } from '../src/log/log.js';
import { until } from '../test/support/until.js';
import { loadEvents } from './events.js';
import { BASIC } from './queries.js';
import { deleteTopics, inScratch, projectOf, tableOf } from './setting.js';
import { processorSql, sourcesSql } from './weir.js';
import { WeirProcess } from './weir-process.js';

const PREFIX = 'weir-bench-idle.';
const BIDS = 2000;
/** Partitions count as idle after 30 s, and the log compacts what they then wrote a minute later. */
const SETTLING_MS = 105_000;
const WATCHED_MS = 30_000;
const START_MS_MAX = 600_000;

interface Options {
  readonly processors: number;
  readonly partitions: number;
  readonly kafka?: string;
}

async function bench(
  log: Log,
  project: string,
  { processors, partitions, kafka }: Options,
): Promise<void> {
  await deleteTopics(log);
  await loadEvents(log, 'bids', BIDS, partitions);
  const place = kafka === undefined ? [] : ['--kafka', kafka, '--prefix', PREFIX];
  const weir = new WeirProcess(['run', '.', '--port', '0', ...place], project);
  try {
    const url = await until(
      'it serves',
      () => weir.lines.find((line) => line.url)?.url,
      START_MS_MAX,
    );
    await until('every task runs', async () => (await fetch(`${url}/readyz`)).ok, START_MS_MAX);
    await pause(SETTLING_MS);
    const before = weir.usage;
    await pause(WATCHED_MS);
    const { cpuSeconds, bytes, peakBytes } = weir.usage;
    const percent = (100 * (cpuSeconds - before.cpuSeconds)) / (WATCHED_MS / 1000);
    const row = [
      String(processors),
      percent.toFixed(1),
      ...[bytes, peakBytes].map((size) => (size / 1e6).toFixed(0)),
    ];
    await print(tableOf('processors', ['% of a core', 'MB', 'peak MB']).format([row]));
  } finally {
    await weir.stop();
  }
}

export const idle = new Command('idle')
  .description('the CPU and memory of processors that have no input')
  .option('--processors <n>', 'how many: the five basic queries in turn', wholeNumber(1, 1000), 100)
  .option('--partitions <n>', 'of the topic that they read', wholeNumber(1, 64), 1)
  .option('--kafka <address>', 'use this broker, in place of the embedded log')
  .action((options: Options) =>
    inScratch(async (scratch) => {
      const queries = Object.values(BASIC);
      const statements = Array.from({ length: options.processors }, (_, index) =>
        processorSql(queries[index % queries.length], `result${index}`),
      );
      const project = projectOf(scratch, [sourcesSql(queries[0]), ...statements].join('\n'));
      const log =
        options.kafka === undefined
          ? new EmbeddedLog(new DataFolder({ data: path.join(project, '.weir') }).log)
          : await KafkaLog.connect({ brokers: [options.kafka] }, PREFIX);
      try {
        await bench(log, project, options);
      } finally {
        await deleteTopics(log);
        await log.close();
      }
    }),
  );
