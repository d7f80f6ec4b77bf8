/** What the benchmarks set up around a run, and take away after it. */
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Option } from 'commander';
import { TextTable } from '../src/cli/text-table.js';
import { WeirError } from '../src/errors.js';
import type { Log } from '../src/log/log.js';
import { installServices } from '../test/services/install.js';
import { startKafka } from '../test/services/kafka.js';
import { onCores } from './measure.js';

export async function inScratch(work: (folder: string) => Promise<void>): Promise<void> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-bench-'));
  await work(folder).finally(() => fs.rmSync(folder, { recursive: true }));
}

/** Makes a folder in `scratch` with one file of SQL. */
export function projectOf(scratch: string, sql: string): string {
  const folder = fs.mkdtempSync(path.join(scratch, 'project'));
  fs.writeFileSync(path.join(folder, 'main.sql'), sql);
  return folder;
}

export const kafkaOption = (): Option =>
  new Option('--kafka <address>', 'use this broker, in place of starting one');

/** Unless an address is given, it starts a broker on the second core. */
export function withBroker(
  address: string | undefined,
  work: (broker: string, scratch: string) => Promise<void>,
): Promise<void> {
  return inScratch(async (scratch) => {
    if (address !== undefined) return work(address, scratch);
    const fault = installServices();
    if (fault) throw new WeirError('The benchmark cannot start a broker.', fault);
    const broker = await startKafka(scratch, 1, onCores('1', ['java', '-Xmx1g']));
    await work(broker.addresses[0], scratch).finally(() => broker.stop());
  });
}

export async function deleteTopics(
  log: Log,
  test: (topic: string) => boolean = () => true,
): Promise<void> {
  for (const topic of (await log.topicNames()).filter(test)) await log.deleteTopic(topic);
}

/** A column of names, and then figures. */
export function tableOf(first: string, headings: readonly string[]): TextTable {
  return new TextTable([{ name: first }, ...headings.map((name) => ({ name, alignRight: true }))]);
}

export function percentile(values: readonly number[], share: number): number {
  return Float64Array.from(values).sort()[Math.ceil(share * values.length) - 1];
}
