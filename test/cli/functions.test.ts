/** Users' functions, through the built command. */
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { until } from '../support/until.js';
import { Project, ROOT, Running } from '../support/weir.js';

const TICKS = 'CREATE STREAM ticks (n INT);';
const ticks = (...numbers: number[]) => numbers.map((n) => `{"n":${n}}`).join('\n');

test("a function's counters, gauges and histograms appear in /metrics", async () => {
  const project = new Project(`${TICKS} CREATE STREAM seen AS SELECT watched(n) AS n FROM ticks`);
  project.write(
    'processors/functions/watched.js',
    `export default class {
    async open({ metrics }) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      this.calls = metrics.counter('calls_total', 'Calls so far.');
      this.last = metrics.gauge('last');
      this.sizes = metrics.histogram('sizes', 'Arguments.', [2, 10]);
    }
    typer(type) { return type; }
    evaluate(n) { this.calls.inc(); this.last.set(n); this.sizes.observe(n); return n; }
  }`,
  );
  await project.ok(['load', 'ticks', '-'], ticks(1, 5, 20));
  const weir = await project.serve().ready();
  const metric = (name: string, ...labels: string[]) =>
    weir.metric(`weir_function_${name}`, 'processor="seen"', 'function="watched"', ...labels);
  await until('the calls are counted', async () => (await metric('calls_total')) === 3);
  expect(await metric('last')).toBe(20);
  expect(await metric('sizes_sum')).toBe(26);
  expect(await metric('sizes_bucket', 'le="10"')).toBe(2);
});

test('a function that never returns has its task stopped and named, and no row is lost', async () => {
  const project = new Project(`${TICKS} CREATE STREAM slow AS SELECT spin(n) AS n FROM ticks;
    CREATE STREAM other AS SELECT n FROM ticks`);
  const spin = (body: string) =>
    project.write(
      'processors/functions/spin.ts',
      `export const spin = { typer: () => 'INT', evaluate(n: number) { ${body} return n; } };`,
    );
  spin('while (n === 1000);');
  // So many quick calls come first that they have come to share one time limit.
  await project.ok(['load', 'ticks', '-'], ticks(...Array(1002).keys()));
  const message = await project.refused(['run', '--once', '--workers', '1']);
  expect(message).toMatch(/The processor slow failed.*The function spin did not return/);
  expect(await project.rows('SELECT COUNT(*) AS n FROM other')).toEqual([{ n: 1002 }]);
  expect(await project.refused(['sql', 'SELECT spin(1000)'])).toContain('spin did not return');

  spin('');
  await project.ok(['run', '--once']);
  expect(await project.rows('SELECT COUNT(*) AS n, COUNT(DISTINCT n) AS kinds FROM slow')).toEqual([
    { n: 1002, kinds: 1002 },
  ]);
});

test('statements create, list, copy and drop functions and their sources', async () => {
  const project = new Project(TICKS);
  const code = '// Kept as written.\nexport class Twice { eval(n: number) { return 2 * n; } }\n';
  project.write('twice.ts', code);
  const sql = (text: string) => project.ok(['sql', text]);
  const refused = (text: string) => project.refused(['sql', text]);
  await sql(`CREATE FUNCTION_SOURCE maths WITH ('file' = 'twice.ts', 'description' = 'Sums');
    CREATE FUNCTION twice(n INTEGER) RETURNS BIGINT LANGUAGE TYPESCRIPT WITH ('source.name' = 'maths', 'class.name' = 'Twice')`);
  fs.rmSync(project.path('twice.ts'));
  expect(await project.rows('SELECT twice(21) AS n')).toEqual([{ n: 42 }]);
  expect(await project.rows('LIST FUNCTION_SOURCES')).toEqual([
    { name: 'maths', description: 'Sums', language: 'typescript', defined_by: 'statement' },
  ]);
  expect(await project.rows('LIST FUNCTIONS')).toMatchObject([
    { signature: 'twice(n INTEGER) BIGINT', kind: 'scalar', source: 'maths', class: 'Twice' },
  ]);
  await sql("COPY FUNCTION_SOURCE maths TO 'copy.ts'");
  expect(fs.readFileSync(project.path('copy.ts'), 'utf8')).toBe(code);
  expect(await refused("COPY FUNCTION_SOURCE maths TO 'copy.ts'")).toContain('is already there');

  project.write('processors/use.sql', 'CREATE STREAM doubled AS SELECT twice(n) AS n FROM ticks');
  await project.ok(['load', 'ticks', '-'], ticks(4));
  await project.ok(['run', '--once']);
  expect(await project.rows('SELECT * FROM doubled')).toEqual([{ n: 8 }]);
  expect(await refused('DROP FUNCTION twice')).toContain('is used by doubled');
  expect(await refused('DROP FUNCTION_SOURCE maths')).toContain('Drop the functions first');

  fs.rmSync(project.path('processors/use.sql'));
  await project.ok(['run', '--once']);
  await sql('DROP FUNCTION twice(INTEGER); DROP FUNCTION_SOURCE maths');
  expect(await project.rows('LIST FUNCTIONS; LIST FUNCTION_SOURCES')).toEqual([]);
});

test("the package's types accept a right function, and refuse a wrong one", async () => {
  const project = new Project();
  fs.mkdirSync(project.path('node_modules'));
  fs.symlinkSync(ROOT, project.path('node_modules/weir'));
  project.write(
    'half.mts',
    `import type { AggregateFunction, ScalarFunction } from 'weir';
    export const half: ScalarFunction<[number], number> = { typer: (type) => type, evaluate: (n) => n / 2 };
    export const wrong: AggregateFunction<{ n: number }> = { typer: () => 'INT', createAccumulator: () => ({ n: 0 }), accumulate() {} };`,
  );
  const tsc = path.join(ROOT, 'node_modules/typescript/bin/tsc');
  const options = ['--noEmit', '--strict', '--module', 'nodenext', '--lib', 'es2022'];
  const run = new Running([process.execPath, tsc, ...options, 'half.mts'], project.folder);
  await run.exited;
  expect(run.stdout.match(/^\S.*/gm)).toEqual([
    expect.stringMatching(/^half\.mts\(3,.*'getValue' is missing/),
  ]);
});
