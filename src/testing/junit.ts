import type { TestOutcome } from './run-test.js';

export interface FileOutcome {
  readonly path: string;
  readonly tests: readonly TestOutcome[];
}

/** XML cannot hold most control characters, even escaped. */
function escaped(text: string): string {
  return text
    .toWellFormed()
    .replace(/[^\t\n\r\u0020-\ufffd]/g, '\ufffd')
    .replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function figuresOf(tests: readonly TestOutcome[]): string {
  const failures = tests.filter(({ failure }) => failure !== undefined).length;
  const seconds = tests.reduce((sum, { millis }) => sum + millis, 0) / 1000;
  return `tests="${tests.length}" failures="${failures}" errors="0" time="${seconds.toFixed(3)}"`;
}

function caseOf({ name, millis, failure }: TestOutcome, path: string): string {
  const head = `    <testcase name="${escaped(name)}" classname="${escaped(path)}" time="${(millis / 1000).toFixed(3)}"`;
  if (failure === undefined) return `${head}/>`;
  return `${head}>\n      <failure message="${escaped(failure.split('\n')[0])}">${escaped(failure)}</failure>\n    </testcase>`;
}

export function junitXml(files: readonly FileOutcome[]): string {
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="weir" ${figuresOf(files.flatMap(({ tests }) => tests))}>`,
    ...files.flatMap(({ path, tests }) => [
      `  <testsuite name="${escaped(path)}" ${figuresOf(tests)}>`,
      ...tests.map((test) => caseOf(test, path)),
      '  </testsuite>',
    ]),
    '</testsuites>\n',
  ].join('\n');
}
