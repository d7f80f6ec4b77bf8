/** A plan in words: its stages, its shuffles, and what bounds each piece of state. */
import { formatDuration } from '../values/duration.js';
import { formatTimestamp } from '../values/time.js';
import { formatType } from '../values/types.js';
import type { SnapshotSteps } from './cut.js';
import { formatExpr } from './expression.js';
import { sliceLength } from './from.js';
import type { WindowSpec } from './logical.js';
import { KIND_NAMES, type Relation, visibleColumns } from './relation.js';
import type { Aggregation, ProcessorPlan, SourceRead, Step } from './stages.js';

const indent = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
const namesOf = (list: readonly { name: string }[]): string =>
  list.map(({ name }) => name).join(', ');

export function explainProcessor({ name, source, stages, sink }: ProcessorPlan): string[] {
  return [
    `processor ${name}`,
    ...stages.flatMap((stage, index) => {
      const first = index === 0 ? [describeRead(source), ...indent(describeTime(source))] : [];
      const next = stages.at(index + 1)?.steps[0];
      const last = next ? [describeShuffle(next, source)] : explainRelation(sink, 'write ');
      return [
        `stage ${index + 1}`,
        ...indent([...first, ...stage.steps.flatMap(describeStep), ...last]),
      ];
    }),
  ];
}

export function explainSnapshot(
  { source, steps }: SnapshotSteps,
  notes: readonly string[],
): string[] {
  const read = source ? [describeRead(source), ...indent(notes)] : [];
  return ['snapshot', ...indent([...read, ...steps.flatMap(describeStep)])];
}

export function explainRelation(relation: Relation, verb = ''): string[] {
  const { name, kind, topic, columns, key, changing, retention } = relation;
  const keyNames = key && `(${namesOf(key.map((index) => columns[index]))})`;
  const details = [
    visibleColumns(columns)
      .map((column) => `${column.name} ${formatType(column.type)}`)
      .join(', '),
    changing
      ? `upserts by ${keyNames ?? ''}`
      : `appends${keyNames ? `, with the key ${keyNames}` : ''}`,
  ];
  if (retention)
    details.push(`retention ${formatDuration(retention.millis)}, by the ${retention.clock} clock`);
  return [`${verb}${KIND_NAMES[kind]} ${name} on topic ${topic}`, ...indent(details)];
}

function describeRead({ relation, topic, schema, start }: SourceRead): string {
  const position = typeof start === 'number' ? formatTimestamp(start, 3, 'trimmed') : start;
  const from = start === 'earliest' ? '' : `, starting at ${position}`;
  return `read ${relation} (${namesOf(schema.columns)}) from topic ${topic}${from}`;
}

function describeTime(source: SourceRead): string[] {
  const { timeColumn, schema, latencyMs, idleTimeoutMs } = source;
  const time =
    timeColumn === undefined ? "the record's timestamp" : schema.columns[timeColumn].name;
  const latency = formatDuration(latencyMs);
  const watermark = source.inheritsWatermarks
    ? `inherited from the writers${latencyMs > 0 ? `, less ${latency}` : ''}`
    : `per partition, latency ${latency}, idle after ${formatDuration(idleTimeoutMs)}`;
  return [`event time: ${time}`, `watermark: ${watermark}`];
}

function describeShuffle(next: Step, { schema }: SourceRead): string {
  const keys =
    'aggregation' in next
      ? next.aggregation.keys
      : (schema.key ?? []).map((at) => schema.columns[at]);
  return keys.length > 0 ? `shuffle by ${namesOf(keys)}` : 'shuffle to one task';
}

function describeWindow({ sizeMs, advanceMs, offsetMs, zone }: WindowSpec): string {
  const parts = [`SIZE ${formatDuration(sizeMs)}`];
  if (advanceMs !== sizeMs) parts.push(`ADVANCE BY ${formatDuration(advanceMs)}`);
  if (offsetMs !== 0) parts.push(`OFFSET ${formatDuration(offsetMs)}`);
  if (zone) parts.push(`ZONE '${zone}'`);
  return `${advanceMs === sizeMs ? 'TUMBLE' : 'HOP'}(${parts.join(', ')})`;
}

function describeGroups({ keys, slots }: Aggregation): string {
  return `${namesOf(slots)}${keys.length > 0 ? ` by ${namesOf(keys)}` : ''}`;
}

function describeValues({ slots }: Aggregation): string {
  const tracked = slots.filter((slot) => slot.tracksValues);
  return tracked.length > 0 ? `, and each value of ${namesOf(tracked)}` : '';
}

function describeStep(step: Step): string[] {
  switch (step.kind) {
    case 'calc':
      return [
        ...(step.where ? [`filter ${formatExpr(step.where)}`] : []),
        ...(step.select?.length ? [`project ${step.select.map(formatExpr).join(', ')}`] : []),
      ];
    case 'windows':
      return [`repeat each row per window of ${describeWindow(step.window)}`];
    case 'latest':
      return ['keep the latest row per key', '  state: a row per key; grows with the keys'];
    case 'partial': {
      const { window, windowEndColumn } = step.aggregation;
      if (!window || windowEndColumn !== undefined) return ['pre-aggregate'];
      return [
        `pre-aggregate in slices of ${formatDuration(sliceLength(window.sizeMs, window.advanceMs))}`,
      ];
    }
    case 'running':
    case 'closing': {
      const { aggregation } = step;
      const { window, keys } = aggregation;
      const growth = keys.length > 0 ? 'grows with the keys' : 'never purged';
      return [
        `aggregate ${describeGroups(aggregation)}${window ? ` per ${describeWindow(window)}` : ''}`,
        `  state: a row per group${describeValues(aggregation)}; ${window ? 'purged as windows close' : growth}`,
      ];
    }
    case 'sort':
      return [step.keep === undefined ? 'sort' : `sort, keeping the first ${step.keep}`];
    case 'limit':
      return [`limit ${step.count}${step.skip > 0 ? ` after ${step.skip}` : ''}`];
  }
}
