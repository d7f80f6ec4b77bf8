/** Whether finding a row by its key takes longer in a large view than in a small one. */
import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import { print } from '../src/cli/terminal.js';
import { DataFolder } from '../src/data-folder.js';
import { WeirError } from '../src/errors.js';
import { EmbeddedLog } from '../src/log/embedded/embedded-log.js';
import { loadEvents, scattered } from './events.js';
import { measure } from './measure.js';
import { KEYS } from './queries.js';
import { inScratch, percentile, projectOf, tableOf } from './setting.js';
import { sourcesSql, WEIR } from './weir.js';

const SIZES = [1000, 1_000_000];
const LOOKUPS = 2000;
const ROUNDS = 3;

async function viewOf(scratch: string, rows: number): Promise<string> {
  const project = projectOf(
    scratch,
    `${sourcesSql(KEYS)} CREATE MATERIALIZED VIEW result AS ${KEYS.sql};`,
  );
  const log = new EmbeddedLog(new DataFolder({ data: path.join(project, '.weir') }).log);
  await loadEvents(log, 'payments', rows);
  await log.close();
  await measure([...WEIR, 'run', '.', '--once'], project, '0,1');
  return project;
}

/** The seconds that `weir sql` takes over a file of so many lookups. */
async function secondsFor(project: string, rows: number, count: number): Promise<number> {
  const accounts = Array.from({ length: count }, (_, index) => scattered(index, rows));
  const file = path.join(project, 'lookups.txt');
  fs.writeFileSync(
    file,
    accounts.map((account) => `SELECT * FROM result WHERE account = ${account};\n`).join(''),
  );
  const { seconds, output } = await measure(
    [...WEIR, 'sql', '--format', 'json', '-f', file],
    project,
  );
  const found = output
    .trim()
    .split('\n')
    .map((line) => (JSON.parse(line) as { account: number }).account);
  if (found.join() !== accounts.join())
    throw new WeirError('The lookups gave other rows than were asked for.');
  return seconds;
}

export const lookups = new Command('lookups')
  .description('a key lookup in a view of a thousand rows, and in one of a million')
  .action(() =>
    inScratch(async (scratch) => {
      const views = [];
      for (const rows of SIZES)
        views.push({ rows, project: await viewOf(scratch, rows), millis: [] as number[] });
      for (let round = 0; round < ROUNDS; round++) {
        for (const { rows, project, millis } of views) {
          const seconds =
            (await secondsFor(project, rows, 1 + LOOKUPS)) - (await secondsFor(project, rows, 1));
          millis.push((1000 * seconds) / LOOKUPS);
        }
      }
      const medians = views.map(({ millis }) => percentile(millis, 0.5));
      const rows = medians.map((each, index) => [
        String(SIZES[index]),
        each.toFixed(2),
        (each / medians[0]).toFixed(2),
      ]);
      await print(tableOf('rows', ['ms a lookup', 'ratio']).format(rows));
    }),
  );
