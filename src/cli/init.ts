import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, WeirError } from '../errors.js';
import { say } from './terminal.js';

const TEMPLATE = fileURLToPath(new URL('../../templates/project', import.meta.url));
const FILES = ['processors/orders.sql', 'processors/orders.test.yaml', 'orders.jsonl'];

const NEXT_STEPS = [
  'test',

  'load orders orders.jsonl',
  'run --final',
  'sql "SELECT * FROM sales_per_minute ORDER BY window_start, product"',
  'sql "SELECT * FROM customer_totals ORDER BY spent DESC LIMIT 3"',
];

function shellWord(text: string): string {
  return /^[\w./@+][\w./@+-]*$/.test(text)
    ? text
    : `'${path.resolve(text).replaceAll("'", "'\\''")}'`;
}

export function init(folder: string): void {
  const taken = FILES.map((file) => path.join(folder, file)).find((file) => fs.existsSync(file));
  if (taken)
    throw new WeirError(
      `${taken} already exists, so nothing was written.`,
      'Name another folder: weir init DIR',
    );
  try {
    for (const file of FILES) fs.cpSync(path.join(TEMPLATE, file), path.join(folder, file));
    const ignore = path.join(folder, '.gitignore');
    if (!fs.existsSync(ignore)) fs.writeFileSync(ignore, '.weir/\nnode_modules/\n');
  } catch (error) {
    throw new WeirError(`The project cannot be written to ${folder}: ${messageOf(error)}.`);
  }

  const weir = process.env.npm_command === 'exec' ? 'npx weir' : 'weir';
  const enter = path.resolve(folder) === process.cwd() ? [] : [`cd ${shellWord(folder)}`];
  const steps = [...enter, ...NEXT_STEPS.map((step) => `${weir} ${step}`)];
  say(`Wrote ${FILES.join(', ')}. Next:\n\n${steps.map((step) => `  ${step}\n`).join('')}`);
}
