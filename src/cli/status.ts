import { WeirError } from '../errors.js';
import { PROCESSORS, TASKS } from '../plan/system-relations.js';
import { type ProcessorStatus, statusOf } from '../query/status.js';
import { processorFields, rounded, rowOf, taskFields } from '../query/status-rows.js';
import { describeWaiting } from '../query/waiting.js';
import { suggest } from '../sql/diagnostics.js';
import { REJECT_REASONS, rejectsIn } from '../telemetry/reports.js';
import { formatTimestamp } from '../values/time.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Deployment } from '../catalog/deployment.js';
import { withConnection } from './connection.js';
import type { CommonOptions } from './options.js';
import { printResult } from './output.js';
import { print, say } from './terminal.js';
import { printable, TextTable } from './text-table.js';

export interface StatusOptions extends CommonOptions {
  readonly format: 'text' | 'json';
}

export function requireProcessor(name: string, catalog: Catalog): Deployment {
  const found = catalog.deployment(name);
  if (found) return found;
  throw new WeirError(
    `No processor named ${name} is deployed.`,
    suggest(
      name,
      catalog.deployments.map((each) => each.name),
      'processors',
    ),
  );
}

export function status(name: string | undefined, options: StatusOptions): Promise<void> {
  return withConnection(options, 'read', async (connection) => {
    const { catalog } = connection;
    const statuses = await statusOf(
      connection,
      name === undefined ? catalog.deployments : [requireProcessor(name, catalog)],
    );
    if (options.format === 'json') {
      const rows = statuses.map((each) => [
        ...rowOf(PROCESSORS, {
          ...processorFields(each, catalog),
          tasks: each.tasks.map((task) => rowOf(TASKS, taskFields(task))),
        }),
      ]);
      const tasks = { kind: 'ARRAY', element: { kind: 'STRUCT', fields: TASKS.columns } } as const;
      const columns = PROCESSORS.columns.map((column) =>
        column.name === 'tasks' ? { ...column, type: tasks } : column,
      );
      return printResult({ columns, batches: [rows] }, 'json');
    }
    if (statuses.length === 0) return say('No processor is deployed. `weir run` deploys them.');
    await print(summaryOf(statuses));
    if (name !== undefined) await print(`\n${tasksOf(statuses[0])}`);
    for (const each of statuses) {
      const notes = notesOn(each, catalog).map((note) => wrapped(printable(note)));
      if (notes.length > 0) await print(`\n${printable(each.deployment.name)}\n${notes.join('')}`);
    }
    if (statuses.some(({ tasks }) => tasks.some(({ state }) => state === 'offline')))
      say('\nNo supervisor is running, so these figures are from the last commits.');
  });
}

const figure = (value: number | undefined): string => value?.toLocaleString('en-US') ?? '';
const time = (value: number | null | undefined): string =>
  typeof value === 'number' ? formatTimestamp(value, 3, 'trimmed') : '';

function size(bytes: number | undefined): string {
  if (bytes === undefined) return '';
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

/** Headings that start with `>` are of figures. */
function tableOf(headings: readonly string[], rows: readonly string[][]): string {
  const columns = headings.map((heading) => ({
    name: heading.replace('>', ''),
    alignRight: heading.startsWith('>'),
  }));
  return new TextTable(columns).format(rows).replace(/ +$/gm, '');
}

function summaryOf(statuses: readonly ProcessorStatus[]): string {
  return tableOf(
    ['processor', 'state', '>in/s', '>out/s', '>lag', 'watermark', '>state size', '>rejects'],
    statuses.map(({ deployment, state, rates, lag, watermark, stateBytes, totals }) => [
      deployment.name,
      state,
      figure(rounded(rates?.recordsIn)),
      figure(rounded(rates?.recordsOut)),
      figure(lag),
      time(watermark),
      size(stateBytes),
      figure(rejectsIn(totals)),
    ]),
  );
}

function tasksOf({ tasks }: ProcessorStatus): string {
  return tableOf(
    ['task', 'state', 'worker', 'reads', '>position', '>lag', 'watermark', '>state size'],
    tasks.map(
      ({
        stage,
        partition,
        state,
        worker = '',
        readsSource,
        topic,
        position,
        lag,
        committed,
        stateBytes,
      }) => [
        `${stage + 1}.${partition}`,
        state === 'running' && committed?.source?.idle ? 'idle' : state,
        worker,
        readsSource ? topic : 'a shuffle',
        figure(position),
        figure(lag),
        time(committed?.watermark),
        size(stateBytes),
      ],
    ),
  );
}

function notesOn(processor: ProcessorStatus, catalog: Catalog): string[] {
  const { deployment, totals, error } = processor;
  const reasons = REJECT_REASONS.filter((reason) => totals[reason] > 0).map(
    (reason) => `${figure(totals[reason])} ${reason}`,
  );
  const rebuilding = deployment.plan.sinks.filter((_, index) => deployment.sinks[index].former);
  return [
    ...(error === undefined ? [] : [`It has failed: ${error}`]),
    ...describeWaiting(processor, catalog, Date.now()),
    ...rebuilding.map(
      ({ name }) => `${name} answers from its old version until this one has caught up.`,
    ),
    ...(reasons.length > 0
      ? [
          `It has rejected records: ${reasons.join(', ')}. They are in sys.rejects, and after a fix \`weir replay\` sends them through again.`,
        ]
      : []),
    ...(totals.expiredOnArrival > 0
      ? [
          `${figure(totals.expiredOnArrival)} of its rows arrived already past the view's retention. For old data, set 'retention.clock' = 'event'.`,
        ]
      : []),
  ];
}

/** Indented, and on a terminal broken to its width. */
function wrapped(note: string): string {
  const width = process.stdout.isTTY ? Math.max(40, process.stdout.columns - 4) : note.length;
  const lines = note.match(new RegExp(`\\S.{0,${width}}(?=\\s|$)|\\S+`, 'g')) ?? [];
  return lines.map((line) => `  ${line}\n`).join('');
}
