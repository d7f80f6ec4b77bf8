/** `npm run bench:embedded`: the built command on one core, from the embedded log to the embedded log. */
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';
import { wholeNumber } from '../src/cli/options.js';
import { print, runToExit, say } from '../src/cli/terminal.js';
import { TextTable } from '../src/cli/text-table.js';
import { DataFolder } from '../src/data-folder.js';
import { WeirError } from '../src/errors.js';
import { EmbeddedLog } from '../src/log/embedded/embedded-log.js';
import { type Bid, bids, loadEvents } from './events.js';
import { CAN_PIN, type Measured, measure } from './measure.js';
import { BASIC } from './queries.js';
import { WEIR, weirSql } from './weir.js';

const PARSE_LOOP = fileURLToPath(new URL('../bench/parse-loop.js', import.meta.url));

/** A number over the result, and what each bid must add to it. A wrong answer is not a fast one. */
const CHECKS: Record<string, readonly [sql: string, weigh: (bid: Bid) => number]> = {
  filter: ['SUM(price)', ({ auction, price }) => (auction % 123 === 0 ? price : 0)],
  project: ['SUM(bidder + CHAR_LENGTH(extra))', ({ bidder, extra }) => bidder + extra.length],
  tumble: ['SUM(total + bids * auction)', ({ auction, price }) => price + auction],
  hop: ['SUM(bids * auction)', ({ auction }) => 5 * auction],
  totals: ['SUM(total + bids * auction)', ({ auction, price }) => price + auction],
};

interface Options {
  readonly records: number;
  readonly query: string[];
}

/** A log of bids, of which each run gets a copy. */
class Workload {
  private readonly log: string;

  constructor(
    private readonly folder: string,
    readonly records: number,
  ) {
    this.log = path.join(folder, `bids-${records}.db`);
  }

  async load(): Promise<this> {
    const log = new EmbeddedLog(this.log);
    await loadEvents(log, 'bids', this.records);
    await log.close();
    return this;
  }

  async parseSeconds(): Promise<number> {
    return Number((await measure([process.execPath, PARSE_LOOP, this.log], this.folder)).output);
  }

  async run(name: string): Promise<Measured> {
    const [checked, weigh] = CHECKS[name];
    const project = fs.mkdtempSync(path.join(this.folder, name));
    const copy = new DataFolder({ data: path.join(project, '.weir') }).log;
    fs.cpSync(this.log, copy);
    // Otherwise Weir's first commit would wait for the whole copy to reach the disk.
    const file = fs.openSync(copy, 'r+');
    fs.fsyncSync(file);
    fs.closeSync(file);
    fs.writeFileSync(path.join(project, 'main.sql'), weirSql(BASIC[name]));
    const measured = await measure([...WEIR, 'run', '.', '--final', '--workers', '1'], project);

    let expected = 0;
    for (const bid of bids(this.records)) expected += weigh(bid);
    const check = `SELECT COALESCE(${checked}, 0) AS total FROM result`;
    const { output } = await measure([...WEIR, 'sql', '--format', 'json', check], project);
    const { total } = JSON.parse(output) as { total: number };
    if (total !== expected)
      throw new WeirError(`${name} is wrong: ${checked} is ${total}, not ${expected}.`);
    fs.rmSync(project, { recursive: true });
    return measured;
  }
}

const megabytes = ({ peakBytes }: Measured): string => (peakBytes / 1e6).toFixed(0);

async function bench(folder: string, { records, query: names }: Options): Promise<void> {
  say(`${os.cpus()[0].model}, Node ${process.version}. Making ${records} bids.`);
  if (!CAN_PIN) say('There is no taskset here, so the runs are not held to one core.');
  const empty = await new Workload(folder, 0).load();
  const tenth = await new Workload(folder, Math.round(records / 10)).load();
  const full = await new Workload(folder, records).load();
  const perSecond = (seconds: number): string => (records / seconds / 1000).toFixed(0);

  const headings = [
    'thousand/s',
    'JSON.parse thousand/s',
    'ratio',
    'peak MB',
    'peak MB at a tenth',
    'empty run s',
  ];
  const table = new TextTable([
    { name: 'query  ' },
    ...headings.map((name) => ({ name, alignRight: true })),
  ]);
  for (const name of names) {
    const [idle, small] = [await empty.run(name), await tenth.run(name)];
    // Each run has its own yardstick, taken just before it, since a shared machine's speed drifts.
    const parseSeconds = await full.parseSeconds();
    const large = await full.run(name);
    const ratio = (parseSeconds / large.seconds).toFixed(2);
    const row = [
      name,
      perSecond(large.seconds),
      perSecond(parseSeconds),
      ratio,
      megabytes(large),
      megabytes(small),
    ];
    await print(table.format([[...row, idle.seconds.toFixed(2)]]));
  }
}

const command = new Command('npm run bench:embedded --')
  .option('--records <n>', 'how many bids', wholeNumber(1000, 100_000_000), 10_000_000)
  .addOption(new Option('--query <names...>').choices(Object.keys(CHECKS)).default(['tumble']))
  .action(async (options: Options) => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-bench-'));
    await bench(folder, options).finally(() => fs.rmSync(folder, { recursive: true }));
  });

await runToExit(() => command.parseAsync());
