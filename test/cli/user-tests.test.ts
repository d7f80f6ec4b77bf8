/** `weir test`. */
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Project, ROOT } from '../support/weir.js';

const SQL = `
  CREATE STREAM ticks (t BIGINT, k VARCHAR, v BIGINT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'topic.partitions' = 8);
  CREATE TABLE names (k VARCHAR PRIMARY KEY, name VARCHAR);
  CREATE STREAM tens AS SELECT window_start AS w, k, SUM(v) AS total FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start, k;
  CREATE STREAM minutes AS SELECT SUM(total) AS total FROM TUMBLE(tens, SIZE 1 MINUTE) GROUP BY window_start;
  CREATE MATERIALIZED VIEW recent WITH ('retention.millis' = 60000) AS SELECT k, name FROM names;`;

async function run(tests: string | Buffer, ...args: string[]) {
  const project = new Project(SQL);
  project.write('processors/main.test.yaml', tests);
  const weir = project.start(['test', ...args]);
  const code = await weir.exited;
  expect(fs.existsSync(project.path('.weir'))).toBe(false);
  return { project, code, output: weir.stdout.replace(/ \(\d+ ms\)/g, '') + weir.stderr };
}

test('the tests of the example and of a new project pass', async () => {
  const project = new Project();
  expect((await project.ok(['test', `${ROOT}/processors`])).stdout).toContain('3 passed, 0 failed');
  await project.ok(['init']);
  expect((await project.ok(['test', 'processors/orders.test.yaml'])).stdout).toContain(
    '2 passed, 0 failed',
  );
});

test('steps give rows, move both clocks, and expect rows and rejects', async () => {
  const tests = `
- name: an idle partition stops holding the window
  steps:
    - { input: ticks, rows: [{ t: 1000, k: 007, v: 9007199254740993 }, { t: 12000 }, '{oops', { t: 2000 }] }
    - { input: ticks, partition: 1, rows: [] }
    - { expect: tens, rows: [] }
    - wait: 30 seconds
    - { expect: tens, rows: [{ w: '1970-01-01T00:00', k: '007', total: 9007199254740993 }] }
    - { expect: sys.rejects, rows: [{}, { reason: unreadable, value: '{oops' }] }
- name: a later processor takes rows of its own
  steps:
    - { input: tens, at: 9999, rows: [{ total: 5 }] }
    - advance: 60000
    - { expect: minutes, rows: [{ total: 5 }] }
- name: tables and retention
  now: 2025-03-09 08:00
  steps:
    - { input: names, rows: [{ k: a, name: Ana }, { k: b, name: Bo }] }
    - { delete: names, rows: [{ k: a }] }
    - { expect: SELECT UPPER(name) AS name FROM recent, rows: [{ name: BO }] }
    - wait: 2 MINUTES
    - { expect: recent, rows: [] }
`;
  const { code, output } = await run(
    Buffer.from(`\ufeff${tests.replaceAll('\n', '\r\n')}`, 'utf16le'),
  );
  expect([code, output]).toEqual([0, expect.stringContaining('3 passed, 0 failed')]);
});

const WRONG = `# Sums.
- name: sums <&>
  steps:
    - input: ticks
      rows: [{ t: 1, k: a, v: 9007199254740993 }, { t: 2, k: b, v: 1 }, { t: 3, k: "it's", v: 3 }]
    - advance: 10000
    - expect: tens # Per key.
      rows:
        - { k: a, total: 9007199254740992 }
        - { k: b, total: 1 }

    - expect: minutes
    - expect: SELECT MIN(w) AS w FROM tens
      rows: []
`;

test('a failure shows a diff, also in JUnit XML', async () => {
  const { project, code, output } = await run(WRONG, '--junit', 'out/results.xml');
  expect([code, output]).toEqual([
    1,
    `processors/main.test.yaml
  FAIL sums <&>
      processors/main.test.yaml:7: tens has other rows than expected (- expected, + found)
      - { k: a, total: 9007199254740992 }
      + { k: a, total: 9007199254740993 }  # total
        { k: b, total: 1 }
      + { k: "it's", total: 3 }

0 passed, 1 failed
`,
  ]);
  expect(fs.readFileSync(project.path('out/results.xml'), 'utf8')).toMatch(
    /<testsuite name="processors\/main.test.yaml" tests="1" failures="1".*\n.*<testcase name="sums &#60;&#38;&#62;".*\n.*<failure message=.*tens has other rows/,
  );
});

test('--update writes the rows that were found, and leaves all else as it is', async () => {
  const { project, code } = await run(WRONG, '--update');
  expect(code).toBe(0);
  expect(fs.readFileSync(project.path('processors/main.test.yaml'), 'utf8')).toBe(
    WRONG.replace('740992', '740993')
      .replace('total: 1 }\n', `total: 1 }\n        - { k: "it's", total: 3 }\n`)
      .replace('minutes\n', 'minutes\n      rows: []\n')
      .replace(/rows: \[\]\n$/, "rows:\n        - { w: '1970-01-01 00:00:00' }\n"),
  );
  await project.ok(['test']);
});

test('a mistake in a test is named with its line, and no test passes by checking nothing', async () => {
  const mistakes = {
    '{ input: tick, rows: [] }': 'unknown relation tick',
    '{ input: ticks, rows: [{ tt: 1 }] }': 'there is no column "tt"',
    '{ expect: tens, rows: [{ totl: 1 }] }': 'Did you mean total?',
    '{ expect: tens, rows: [{ total: many }] }': 'total',
    '{ expect: tens }': 'this step lists no rows',
    '{ wait: soon }': '"soon" is no length of time',
    '{ input: ticks, rows: [{ k: a }] }': '1 record went to sys.rejects, and no step expects that',
  };
  const tests = Object.keys(mistakes).map(
    (step) => `- { name: t, steps: [${step}, { expect: tens, rows: [] }] }\n`,
  );
  const { project, output } = await run(tests.join(''));
  const failures = output.split('  FAIL t\n').slice(1);
  expect(failures).toEqual(Object.values(mistakes).map((words) => expect.stringContaining(words)));
  expect(failures.map((failure) => Number(/yaml:(\d+)/.exec(failure)![1]))).toEqual([
    1, 2, 3, 4, 5, 6, 7,
  ]);

  for (const [text, words] of [
    ['- { name: t, steps: [{ wait: 1 SECOND }] }', 'this test expects nothing'],
    ['- { name: t, steps: [{ expcet: tens }] }', 'Did you mean expect?'],
    ['- [', 'malformed YAML'],
    ['- { name: t, steps: [{ expect: tens, rows: &a [*a] }] }', 'nested more than'],
  ]) {
    project.write('processors/main.test.yaml', text);
    const weir = project.start(['test']);
    expect([await weir.exited, weir.stdout]).toEqual([1, expect.stringContaining(words)]);
  }
  expect(await new Project(SQL).refused(['test'])).toContain('There is no *.test.yaml file');
});
