/** A `*.test.yaml` file: what its tests do, and how `--update` writes into it. */
import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type YAMLMap,
} from 'yaml';
import { FileError, readWholeText } from '../formats/files/text.js';
import { NESTING_MAX, TEST_FILE_BYTES_MAX, TEST_VALUES_MAX } from '../limits.js';
import { suggest } from '../sql/diagnostics.js';
import { formatJson, type Json, JsonNumber, JsonObject } from '../values/json/tree.js';

interface Located {
  readonly line: number;
}

export interface WrittenRow extends Located {
  readonly json: Json;
}

export interface Expectation extends Located {
  readonly kind: 'expect';
  /** A relation's name or a SELECT. */
  readonly subject: string;
  /** Undefined until `--update` has filled them in. */
  readonly rows?: readonly WrittenRow[];
  readonly node: YAMLMap;
}

export interface Input extends Located {
  readonly kind: 'input' | 'delete';
  readonly relation: string;
  readonly partition: number;
  /** The records' timestamp. */
  readonly at?: string;
  readonly rows: readonly WrittenRow[];
}

export type Step =
  Input | Expectation | (Located & { readonly kind: 'advance' | 'wait'; readonly value: string });

export interface UserTest extends Located {
  readonly name: string;
  /** Where the wall clock starts. */
  readonly now?: string;
  readonly steps: readonly Step[];
}

/** By the key that says what a step does, the others that it may have. */
const STEP_KEYS = {
  input: ['rows', 'partition', 'at'],
  delete: ['rows', 'partition', 'at'],
  expect: ['rows'],
  advance: [],
  wait: [],
} as const;

const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?$/i;

export class TestFile {
  readonly tests: readonly UserTest[];
  private readonly lines = new LineCounter();
  private readonly document: Document;
  private readonly text: string;
  private readonly edits: { start: number; end: number; text: string }[] = [];
  private values = 0;

  private constructor(
    readonly path: string,
    private readonly original: string,
  ) {
    // To the parser a lone carriage return is no line end.
    this.text = original.replace(/\r\n?/g, '\n');
    this.document = parseDocument(this.text, { lineCounter: this.lines, prettyErrors: false });
    const syntax = this.document.errors.at(0);
    if (syntax)
      throw new FileError(
        path,
        this.lines.linePos(syntax.pos[0]).line,
        `malformed YAML: ${syntax.message}`,
      );
    this.tests = this.listOf(
      this.document.contents,
      'a list of tests, each with a name and steps',
    ).map((node) => this.testOf(node));
  }

  static async read(path: string): Promise<TestFile> {
    return new TestFile(path, await readWholeText(path, TEST_FILE_BYTES_MAX));
  }

  private lineOf(node: unknown): number {
    return this.lines.linePos((node as Node | null)?.range?.[0] ?? 0).line;
  }

  private fail(node: unknown, reason: string, hint?: string): never {
    throw new FileError(this.path, this.lineOf(node), reason, hint);
  }

  private resolved(node: unknown): unknown {
    if (++this.values > TEST_VALUES_MAX)
      this.fail(
        node,
        `the file has more than ${TEST_VALUES_MAX} values, with those that aliases repeat`,
      );
    return isAlias(node)
      ? (node.resolve(this.document) ?? this.fail(node, `no anchor is named ${node.source}`))
      : node;
  }

  private listOf(given: unknown, what: string): unknown[] {
    const node = this.resolved(given);
    return isSeq(node) ? node.items : this.fail(node, `expected ${what}`);
  }

  private textOf(given: unknown, what: string): string {
    const node = this.resolved(given);
    return isScalar(node) && node.value !== null
      ? String(node.source)
      : this.fail(node, `expected ${what}`);
  }

  private fieldsOf(given: unknown, what: string): [YAMLMap, Map<string, unknown>] {
    const node = this.resolved(given);
    if (!isMap(node)) this.fail(node, `expected ${what}`);
    return [
      node,
      new Map(node.items.map(({ key, value }) => [this.textOf(key, 'a name'), value ?? key])),
    ];
  }

  private refuseOthers(fields: ReadonlyMap<string, unknown>, known: readonly string[]): void {
    for (const [key, node] of fields)
      if (!known.includes(key))
        this.fail(node, `${key} does not belong here`, suggest(key, known, 'keys here'));
  }

  private testOf(given: unknown): UserTest {
    const [node, fields] = this.fieldsOf(given, 'a test, with a name and steps');
    this.refuseOthers(fields, ['name', 'now', 'steps']);
    const name = this.textOf(fields.get('name') ?? node, 'a test with a name');
    const steps = this.listOf(fields.get('steps') ?? node, 'a test with a list of steps').map(
      (step) => this.stepOf(step),
    );
    if (!steps.some(({ kind }) => kind === 'expect'))
      this.fail(
        node,
        'this test expects nothing',
        'Add a step `- expect: NAME`; --update fills in its rows.',
      );
    const now = fields.has('now') ? this.textOf(fields.get('now'), 'a time') : undefined;
    return { name, now, steps, line: this.lineOf(node) };
  }

  private stepOf(given: unknown): Step {
    const kinds = Object.keys(STEP_KEYS) as Step['kind'][];
    const [node, fields] = this.fieldsOf(given, `a step: ${kinds.join(', ')}`);
    const kind = kinds.find((each) => fields.has(each));
    if (!kind)
      this.fail(
        node,
        'this step does not say what it does',
        suggest([...fields.keys()].at(0) ?? '', kinds, 'steps'),
      );
    this.refuseOthers(fields, [kind, ...STEP_KEYS[kind]]);
    const line = this.lineOf(node);
    const value = this.textOf(fields.get(kind), `a value after ${kind}`);
    if (kind === 'advance' || kind === 'wait') return { kind, value, line };

    const rows = fields.has('rows')
      ? this.listOf(fields.get('rows'), 'a list of rows, or []').map((row) => ({
          json: this.jsonOf(row, 0),
          line: this.lineOf(row),
        }))
      : undefined;
    if (kind === 'expect') return { kind, subject: value, rows, node, line };
    const partition = fields.has('partition')
      ? this.textOf(fields.get('partition'), 'a number')
      : '0';
    if (!/^\d{1,2}$/.test(partition))
      this.fail(fields.get('partition'), 'a partition is a number from 0 to 99');
    const at = fields.has('at') ? this.textOf(fields.get('at'), 'a time') : undefined;
    return {
      kind,
      relation: value,
      partition: Number(partition),
      at,
      line,
      rows: rows ?? this.fail(node, `${kind} needs rows`),
    };
  }

  /** Numbers keep their digits. What only YAML takes for one, such as 007, stays text. */
  private jsonOf(given: unknown, depth: number): Json {
    const node = this.resolved(given);
    if (depth > NESTING_MAX) this.fail(node, `nested more than ${NESTING_MAX} deep`);
    if (isSeq(node)) return node.items.map((item) => this.jsonOf(item, depth + 1));
    if (isMap(node))
      return new JsonObject(
        node.items.map(({ key, value }) => [
          this.textOf(key, 'a name'),
          this.jsonOf(value, depth + 1),
        ]),
      );
    if (!isScalar(node) || node.value === null) return null;
    const text = String(node.source);
    if (typeof node.value === 'number' && JSON_NUMBER.test(text)) return new JsonNumber(text);
    return typeof node.value === 'boolean' ? node.value : text;
  }

  /** Notes new rows for an expectation. All else in the file stays as it is written. */
  replaceRows({ node }: Expectation, rows: readonly Json[]): void {
    if (node.flow)
      this.fail(
        node,
        '--update cannot write into a step that is in braces',
        'Put each of its keys on a line of its own.',
      );
    const rangeOf = (part: unknown): readonly number[] => (part as Node).range ?? [];
    const endOf = (part: unknown): number => this.text.slice(0, rangeOf(part)[1]).trimEnd().length;
    const indent = ' '.repeat(this.lines.linePos(rangeOf(node.items[0].key)[0]).col - 1);
    const list =
      rows.length === 0 ? ' []' : rows.map((row) => `\n${indent}  - ${formatFlow(row)}`).join('');
    const old = node.items.find(({ key }) => isScalar(key) && key.value === 'rows');
    const lineEnd = `${this.text}\n`.indexOf('\n', endOf(node));
    const edit = old
      ? { start: rangeOf(old.key)[0], end: endOf(old.value), text: `rows:${list}` }
      : { start: lineEnd, end: lineEnd, text: `\n${indent}rows:${list}` };
    if (!this.edits.some(({ start }) => start === edit.start)) this.edits.push(edit);
  }

  /** Undefined if no rows were replaced. */
  get updatedText(): string | undefined {
    if (this.edits.length === 0) return undefined;
    const edited = this.edits
      .toSorted((a, b) => b.start - a.start)
      .reduce(
        (text, edit) => text.slice(0, edit.start) + edit.text + text.slice(edit.end),
        this.text,
      );
    return this.original.includes('\r\n') ? edited.replaceAll('\n', '\r\n') : edited;
  }
}

/** On one line, as YAML that reads back as the same JSON. */
export function formatFlow(json: Json): string {
  if (Array.isArray(json)) return `[${json.map(formatFlow).join(', ')}]`;
  if (json instanceof JsonObject)
    return json.fields.length === 0
      ? '{}'
      : `{ ${json.fields.map(([name, value]) => `${formatFlow(name)}: ${formatFlow(value)}`).join(', ')} }`;
  if (typeof json !== 'string') return formatJson(json);
  if (/^[a-z_][\w-]*$/i.test(json) && !/^(?:null|true|false)$/i.test(json)) return json;
  if (/^[ -&(-~]*$/.test(json)) return `'${json}'`;
  return JSON.stringify(json).replace(
    /[\x7f-\x9f\u2028\u2029\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
