/** plan, apply, --watch, status and replay, as the built command. */
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { changeUnderLoad } from '../support/live-changes.js';
import { until } from '../support/until.js';
import { Project } from '../support/weir.js';
import { WORKLOAD } from '../support/workload.js';

const SOURCE = "CREATE STREAM ticks (t BIGINT, k VARCHAR, v INT) WITH ('timestamp' = 't');\n";
const totals = (columns: string, key = 'k') =>
  `CREATE MATERIALIZED VIEW totals AS SELECT ${key} AS k, ${columns} FROM ticks GROUP BY ${key};\n`;
const COUNTS = SOURCE + totals('COUNT(*) AS n');

const shows = (project: Project, sql: string, rows: object[]) =>
  until(
    `${sql} gives ${JSON.stringify(rows)}`,
    async () => JSON.stringify(await project.rows(sql)) === JSON.stringify(rows),
  );

test('plan has an exit code and JSON for CI, and changes nothing', async () => {
  const project = new Project(COUNTS);
  const codeOf = (...args: string[]) => project.start(['plan', '--exit-code', ...args]).exited;
  expect(await codeOf()).toBe(2);
  expect(fs.existsSync(project.path('.weir'))).toBe(false);
  await project.ok(['load', 'ticks', '-'], '{"k":"a"}\n{"k":"b"}');
  await project.ok(['run', '--once']);

  project.write(
    'processors/main.sql',
    Buffer.from(`\ufeff-- Moved.\r\n${SOURCE.toLowerCase()}`, 'utf16le'),
  );
  project.write(
    'processors/more/totals.sql',
    `\ufeff${totals('count( * )   n').replaceAll(' FROM', '\r\nfrom')}`,
  );
  expect((await project.ok(['plan', '--exit-code'])).stdout).toBe('no changes\n');

  project.write('processors/more/totals.sql', totals('COUNT(*) AS n', 'UPPER(k)'));
  expect([await codeOf(), await codeOf('--rebuild', 'totals')]).toEqual([3, 2]);
  expect((await project.ok(['plan'])).stdout).toMatch(
    /^totals: rebuild, which needs --rebuild totals\n.*its GROUP BY has changed\n[^]*cost: reads 2 records of ticks\n/,
  );
  expect(JSON.parse((await project.ok(['plan', '--format', 'json'])).stdout)).toMatchObject({
    hasChanges: true,
    processors: [{ name: 'totals', action: 'rebuild', needsConsent: true, recordsToRead: 2 }],
  });
  expect(await project.rows('SELECT k FROM totals ORDER BY k')).toEqual([{ k: 'a' }, { k: 'b' }]);
});

test('apply and statements go through the running supervisor', async () => {
  const project = new Project(COUNTS, { LEAST: '2' });
  expect(await project.refused(['apply'])).toContain('No supervisor is running');
  const weir = await project.serve('--no-deploy').ready();
  expect((await project.ok(['apply'])).stdout).toContain('totals: create');
  await project.ok(['load', 'ticks', '-'], '{"k":"a","v":1}\n{"k":"A","v":2}');
  await shows(project, 'SELECT SUM(n) AS n FROM totals', [{ n: 2 }]);

  project.write('processors/main.sql', SOURCE + totals('COUNT(*) AS n', 'UPPER(k)'));
  expect(await project.refused(['apply'])).toContain('--rebuild totals');
  await project.ok(['apply', '--rebuild', 'totals']);
  await shows(project, 'SELECT * FROM totals', [{ k: 'A', n: 2 }]);

  // These race for the catalog, and each is planned again if another comes first.
  await Promise.all(
    ['one', 'two', 'three'].map((name) =>
      project.ok(['sql', `CREATE STREAM ${name} AS SELECT v FROM ticks WHERE v >= \${LEAST}`]),
    ),
  );
  await shows(project, 'SELECT * FROM three', [{ v: 2 }]);
  await project.ok(['sql', 'TERMINATE QUERY two']);
  await shows(project, 'SELECT name, state FROM sys.processors ORDER BY name', [
    { name: 'one', state: 'running' },
    { name: 'three', state: 'running' },
    { name: 'totals', state: 'running' },
    { name: 'two', state: 'terminated' },
  ]);
  expect(await weir.metric('weir_tasks', 'processor="two"')).toBeUndefined();
  expect(weir.logs.filter(({ level }) => level === 'error')).toEqual([]);
  expect(await weir.stop('SIGTERM')).toBe(0);
});

test('a request that a paused supervisor did not take in time is never carried out', async () => {
  const project = new Project(COUNTS);
  const weir = await project.serve().ready();
  project.write('processors/main.sql', SOURCE + totals('COUNT(*) AS n, MAX(v) AS top'));
  weir.child.kill('SIGSTOP');
  const [refusal] = await Promise.all([
    project.refused(['apply']),
    project.refused(['apply', '--prune']),
  ]);
  weir.child.kill('SIGCONT');
  expect(refusal).toContain('nothing was deployed');
  await shows(project, 'SELECT version, state FROM sys.processors', [
    { version: 1, state: 'running' },
  ]);
  expect((await project.ok(['plan'])).stdout).toContain('totals: in place');
});

test('a statement works after the supervisor was killed', async () => {
  const project = new Project(COUNTS);
  await (await project.serve().ready()).stop('SIGKILL');
  await project.ok(['sql', 'CREATE STREAM copy AS SELECT v FROM ticks']);
  expect((await project.ok(['run', '--once'])).stdout).toContain('copy');
});

test('--watch deploys on every save, and a broken file leaves the running version alone', async () => {
  const project = new Project(COUNTS);
  const weir = await project.serve('--watch').ready();
  project.write('processors/main.sql', `${SOURCE}CREATE TABLE totals AS SELEC`);
  await until('the mistake is logged', () => /main\.sql:2:\d+: unexpected/.test(weir.stderr));
  await project.ok(['load', 'ticks', '-'], '{"k":"a","v":1}');
  await shows(project, 'SELECT * FROM totals', [{ k: 'a', n: 1 }]);

  project.write(
    'processors/functions/twice.js',
    "export default { typer: () => 'INT', evaluate: (v) => 2 * v }",
  );
  project.write('processors/main.sql', SOURCE + totals('COUNT(*) AS n, SUM(twice(v)) AS total'));
  await shows(project, 'SELECT version FROM sys.processors', [{ version: 2 }]);
  project.write(
    'processors/functions/twice.js',
    "export default { typer: () => 'INT', evaluate: (v) => 20 * v }",
  );
  await until('the function is deployed', () =>
    weir.stderr.includes('the code of the function twice has changed'),
  );
  await until('a row has had the new code', async () => {
    await project.ok(['load', 'ticks', '-'], '{"k":"b","v":1}');
    return (
      (await project.rows("SELECT total FROM totals WHERE k = 'b' AND total >= 20")).length > 0
    );
  });
});

test('status says why a window is open and why a processor fails, and replay takes rejects again', async () => {
  const sql = (
    share: string,
    setting = '',
  ) => `CREATE STREAM ticks (t BIGINT, v INT) WITH ('timestamp' = 't', 'topic.partitions' = 2, 'source.idle.timeout.millis' = 3600000);
    CREATE STREAM tens AS SELECT COUNT(*) AS n FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start;
    CREATE STREAM shares AS SELECT ${share} AS share FROM ticks ${setting}`;
  const project = new Project(
    sql('10 / v', "WITH ('source.deserialization.error.handling' = 'TERMINATE')"),
  );
  await project.serve().ready();
  await project.ok(
    ['load', 'ticks', '-', '--partition', '0', '--raw'],
    '{"t":1000,"v":0}\n{"t":99000,"v":5}\n{oops',
  );
  const status = (pattern: RegExp) =>
    until(`status has ${pattern}`, async () => pattern.test((await project.ok(['status'])).stdout));
  await status(/^shares +errored [^]*It has failed: Offset 2 of partition 0/m);
  await status(
    /^tens +running [^]*held by partition 1 of ticks, which has had no record since.*'source.idle.timeout.millis'/m,
  );
  await until(
    'the failure is an event',
    async () => (await project.rows('DESCRIBE QUERY EVENTS shares')).at(-1).event === 'errored',
  );

  project.write('processors/main.sql', sql('10 / (v + 1)'));
  await project.ok(['apply']);
  expect((await project.ok(['replay', 'shares', '--reason', 'error'])).stderr).toContain(
    'takes 1 rejected record again',
  );
  await shows(project, 'SELECT share FROM shares ORDER BY share', [{ share: 2 }, { share: 10 }]);
  expect((await project.ok(['replay', 'shares', '--reason', 'error'])).stderr).toContain(
    'no rejected record to take again',
  );
  const { tasks, ...shares } = JSON.parse(
    (await project.ok(['status', 'shares', '--format', 'json'])).stdout,
  );
  expect(shares).toMatchObject({ state: 'running', version: 2, error: null });
  expect(tasks.map(({ worker }: { worker: string }) => worker)).toEqual([
    expect.any(String),
    expect.any(String),
  ]);
});

test('changes in place under load, with kills, lose nothing and double nothing', async () => {
  const project = new Project(WORKLOAD);
  const log = new EmbeddedLog(project.path('.weir/log.db'));
  onTestFinished(() => log.close());
  await changeUnderLoad(project, log);
});
