import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { partitionOf } from '../../src/values/murmur2.js';
import { readTopic } from '../support/records.js';
import { Project } from '../support/weir.js';

const PEOPLE = `CREATE TABLE people (id BIGINT PRIMARY KEY, zip VARCHAR, paid DECIMAL(6, 2)) WITH ('topic.partitions' = 3);
  CREATE STREAM notes (text VARCHAR, n INT) WITH ('topic' = 'notes_v1');`;

function recordsIn(project: Project, topic: string) {
  const log = new EmbeddedLog(project.path('.weir/log.db'));
  onTestFinished(() => log.close());
  return readTopic(log, topic);
}

test('init writes a project whose printed commands give results, and overwrites nothing', async () => {
  const project = new Project();
  const { stderr } = await project.ok(['init']);
  const outputs = [];
  for (const [, command] of stderr.matchAll(/^ {2}weir (.*)$/gm)) {
    outputs.push(
      (await project.ok(command.match(/"[^"]*"|\S+/g)!.map((word) => word.replaceAll('"', ''))))
        .stdout,
    );
  }
  expect(outputs[2]).toMatch(/sales_per_minute +10 +6 +0\ncustomer_totals +10 +4 +0/);
  expect(outputs[3]).toContain('2025-03-09 08:00:00  tea           2     5.60');
  expect(outputs[4]).toBe(
    'customer  orders  spent\n--------  ------  -----\nc-101          3  18.20\nc-103          2  15.40\nc-102          3  11.90\n',
  );
  expect(await project.refused(['init'])).toContain('already exists');
});

test('check and sql leave nothing behind, and read files in folders, with a BOM or in UTF-16', async () => {
  const project = new Project('\ufeffCREATE STREAM b AS SELECT é FROM a;\r\n');
  project.write(
    'processors/deep/er/a.SQL',
    Buffer.from('\ufeffCREATE STREAM a (é INT)', 'utf16le'),
  );
  project.write('processors/.hidden.sql', 'not SQL');
  expect((await project.ok(['check'])).stderr).toContain('2 relations and 1 processor');
  expect((await project.ok(['sql', 'SELECT * FROM b'])).stderr).toContain('b is not deployed yet');
  expect(fs.readdirSync(project.folder)).toEqual(['processors']);
  expect(await project.refused(['check', 'elsewhere'])).toContain('There is no folder elsewhere');
});

describe('sql', () => {
  const SELECT = `SELECT '=1+1' AS a, -5 AS a, '' AS "c,d", CAST(NULL AS INT) AS e, 'x"' || CAST(X'0a1b' AS VARCHAR) AS f`;

  test.each([
    ['json', '{"a":"=1+1","a_2":-5,"c,d":"","e":null,"f":"x\\"\\n\\u001b"}\n'],
    ['csv', `a,a,"c,d",e,f\n'=1+1,-5,"",,"x""\n\x1b"\n`],
    [
      'table',
      'a      a  c,d     e  f\n----  --  ---  ----  ----------\n=1+1  -5       NULL  x"\\n\\u001b\n',
    ],
  ])('prints text as text in the format %s', async (format, expected) => {
    expect((await new Project().ok(['sql', '--format', format, SELECT])).stdout).toBe(expected);
  });

  test('runs a script from standard input or a file, and none of it if it has a syntax error', async () => {
    const project = new Project();
    expect(
      (await project.ok(['sql', '--format', 'csv'], 'SELECT 1 AS a; -- one\nSELECT 2 AS b')).stdout,
    ).toBe('a\n1\nb\n2\n');
    expect(await project.rows('-- a comment\nSELECT 1 AS a')).toEqual([{ a: 1 }]);
    project.write('script.sql', 'SELECT 1;\nSELEC 2');
    const run = project.start(['sql', '-f', 'script.sql']);
    expect([await run.exited, run.stdout]).toEqual([1, '']);
    expect(run.stderr).toContain('script.sql:2:1');
    expect(await project.refused(['sql', 'DROP STREAM s'])).toContain('unknown relation s');
  });
});

describe('load', () => {
  test('takes types, key and partitions from a relation that is not deployed yet', async () => {
    const project = new Project(PEOPLE);
    await project.ok(
      ['load', 'people', '-'],
      'ID,zip,paid,extra\n1,007,1.50,x\n2,"",,7\n1,010,3,\n',
    );
    const records = await recordsIn(project, 'people');
    expect(records.map(({ value }) => value)).toContain(
      '{"id":1,"zip":"007","paid":1.50,"extra":"x"}',
    );
    for (const { key, partition } of records)
      expect(partition).toBe(partitionOf(Buffer.from(key!), key!.length, 3));
    expect(await project.rows('SELECT * FROM people ORDER BY id')).toEqual([
      { id: 1, zip: '010', paid: 3 },
      { id: 2, zip: '', paid: null },
    ]);
  });

  test('loads nothing from a file with a bad row, and with --raw loads it as it is', async () => {
    const project = new Project(PEOPLE);
    project.write('notes.jsonl', `${'{"text":"fine"}\n'.repeat(50_000)}{"n":"many"}\n`);
    expect(await project.refused(['load', 'notes_v1', 'notes.jsonl'])).toBe(
      'error: notes.jsonl:50001: n: "many" is not a number\nNothing was loaded.\n',
    );
    expect(await project.rows('SELECT COUNT(*) AS n FROM notes')).toEqual([{ n: 0 }]);

    await project.ok([
      'load',
      'notes_v1',
      'notes.jsonl',
      '--raw',
      '--partitions',
      '2',
      '--partition',
      '1',
    ]);
    const { stdout, stderr } = await project.ok([
      'sql',
      '--format',
      'csv',
      'SELECT COUNT(text) AS a, COUNT(n) AS b FROM notes',
    ]);
    expect(stdout).toBe('a,b\n50000,0\n');
    expect(stderr).toContain(
      'Skipped 1 record. The first was unreadable (partition 1, offset 50000)',
    );
  });

  test.each([
    [['notes', '-'], 'Its topic is notes_v1'],
    [['notes_v1', 'missing.csv'], 'missing.csv: there is no such file'],
    [['notes_v1', '-', '--partition', '1'], 'there is no partition 1'],
    [['people', '-', '--partitions', '2'], "people has 'topic.partitions' = 3"],
    [['_weir.catalog', '-'], "Weir's own"],
    [['notes_v1', '-', '--partitions', '0'], 'from 1 to 1024'],
  ])('refuses %j', async (args, message) => {
    expect(await new Project(PEOPLE).refused(['load', ...args], '{}')).toContain(message);
  });
});

test('publish appends keys, values and typed headers, all or nothing', async () => {
  const project = new Project(PEOPLE);
  const good =
    '{"key":{"id":9007199254740993},"value":{"paid":1.10},"headers":{"n":3,"x":0.5,"s":"a","o":{"b":true},"z":null}},{"key":1}';
  expect(await project.refused(['publish', 'people', '-'], `[${good},{"vlaue":1}]`)).toContain(
    'record 3: "vlaue" is not a part of a record; did you mean value?',
  );
  await project.ok(['publish', 'people', '-'], `[${good}]`);
  expect(
    await project.refused(['publish', 'people', '-'], '[{"key":2,"value":{}},{"value":{"id":3}}]'),
  ).toContain('compacted');

  const records = (await recordsIn(project, 'people')).sort(
    (a, b) => a.key!.length - b.key!.length,
  );
  expect(records.map(({ key, value }) => [key, value])).toEqual([
    ['1', null],
    ['{"id":9007199254740993}', '{"paid":1.10}'],
  ]);
  expect(
    records[1].headers.map(({ name, value }) => [
      name,
      value?.toString(/[nx]/.test(name) ? 'hex' : 'utf8'),
    ]),
  ).toEqual([
    ['n', '0000000000000003'],
    ['x', '3fe0000000000000'],
    ['s', 'a'],
    ['o', '{"b":true}'],
    ['z', undefined],
  ]);
});

test('options that cannot work together are refused by name', async () => {
  const project = new Project('');
  expect(await project.refused(['run', '--workers', '0'])).toContain('those need --redis');
  expect(await project.refused(['worker'])).toContain('needs --kafka and --redis');
  expect(await project.refused(['run', '--workers', '3..2'])).toContain('a range such as 1..4');
});

test('each prefix has its own topics', async () => {
  const project = new Project('CREATE STREAM ticks (k INT)');
  await project.ok(['load', 'ticks', '-', '--prefix', 'a.'], '{"k":1}');
  await project.ok(['load', 'ticks', '-'], '{"k":2}');
  expect(await project.rows('SELECT k FROM ticks')).toEqual([{ k: 2 }]);
  const { stdout } = await project.ok([
    'sql',
    '--prefix',
    'a.',
    '--format',
    'csv',
    'SELECT k FROM ticks',
  ]);
  expect(stdout.split(/\s+/)).toEqual(['k', '1', '']);
});
