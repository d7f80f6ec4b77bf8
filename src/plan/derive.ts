/** CREATE ... AS SELECT: a relation, and the plan of the processor that writes it. */
import type { Derive } from '../sql/ast.js';
import { describeAt, type Span, SqlError } from '../sql/diagnostics.js';
import { containsType } from '../values/types.js';
import { checkFanOut, cutIntoStages } from './cut.js';
import { commonParts, propertiesOf } from './declare.js';
import { formatExpr } from './expression.js';
import { type Scan, scanOf } from './logical.js';
import { Projection } from './projection.js';
import type { Column, Relation, Relations } from './relation.js';
import { bindSelect, type BoundSelect } from './select.js';
import type { ProcessorPlan } from './stages.js';
import { REJECTS } from './system-relations.js';

export interface PlannedProcessor {
  readonly plan: ProcessorPlan;
  /** With `source`, all that it takes to plan it again. */
  readonly sql: string;
  readonly source: Relation;
  readonly warnings: readonly string[];
}

export function planProcessor(statement: Derive, relations: Relations): PlannedProcessor {
  const { query: select, name, span } = statement;
  const bounded = select.orderBy.at(0)?.expression ?? select.limit;
  if (bounded) {
    throw new SqlError(
      bounded.span,
      'a query that never ends cannot have ORDER BY or LIMIT',
      'Make it a MATERIALIZED VIEW without them, and use them when you SELECT from that.',
    );
  }
  const query = bindSelect(select, relations);
  const scan = scanOf(query.input);
  if (!scan || !select.from) throw new SqlError(select.span, 'a processor needs a FROM');
  const fromSpan = select.from.relation.span;
  checkSource(scan, select.from.window !== undefined, fromSpan);

  const projection = new Projection(query.outputs);
  const sink = sinkOf(statement, query, projection, scan);
  const plan = { name: name.text, sink, ...cutIntoStages(projection.over(query.input)) };
  checkFanOut(plan.stages[0].steps, select.from.window?.span ?? fromSpan);
  const warnings: string[] = [];
  if (plan.source.usesTime && scan.relation.written && !plan.source.inheritsWatermarks) {
    const warning =
      `${scan.relation.name} has outside producers or another time column than its writers used, ` +
      'so it cannot inherit their watermarks, and rows that they reorder may be late';
    warnings.push(describeAt(fromSpan, warning));
  }
  return {
    plan,
    sql: span.source.text.slice(span.start, span.end),
    source: scan.relation,
    warnings,
  };
}

function checkSource({ relation }: Scan, windowed: boolean, span: Span): void {
  if (relation.topic === REJECTS.topic) {
    throw new SqlError(span, 'a processor cannot read sys.rejects, since it may write there too');
  }
  if (windowed && relation.changing) {
    throw new SqlError(
      span,
      `a window cannot take ${relation.name}, whose rows may change after the window has closed`,
      `To count its updates, declare a STREAM with 'topic' = '${relation.topic}' and window that.`,
    );
  }
}

function sinkOf(
  statement: Derive,
  query: BoundSelect,
  projection: Projection,
  scan: Scan,
): Relation {
  const key = keyOf(statement, query, projection);
  const columns = columnsOf(projection);
  const common = commonParts(statement, columns.slice(0, projection.visibleCount));
  checkFormat(statement, common, columns);
  const sameUnit = common.format.epochPrecision === scan.relation.format.epochPrecision;
  const eventTimeColumn =
    query.eventTime && sameUnit ? projection.find(query.eventTime) : undefined;
  // A view stamps its records with its own time column, because retention goes by that.
  const restamped =
    common.kind === 'view' && (common.timeColumn ?? eventTimeColumn) !== eventTimeColumn;
  const shared = propertiesOf(statement).get('outside.producers') === 'true';
  const futureChecked =
    statement.query.from?.window !== undefined || scan.relation.written?.futureChecked === true;
  return {
    ...common,
    columns,
    key,
    changing: query.changing,
    settings: {},
    processor: common.name,
    written: { watermarked: !restamped && !shared, futureChecked, eventTimeColumn },
  };
}

/** What is written must read back as it was, or keys and event times would change on the way. */
function checkFormat(
  statement: Derive,
  { format, timeColumn }: Pick<Relation, 'format' | 'timeColumn'>,
  columns: readonly Column[],
): void {
  const properties = propertiesOf(statement);
  if (format.timestamps !== 'sql' && format.timestamps !== 'iso8601') {
    properties.refuse(
      'timestamp.format',
      'can only be sql or iso8601 for a result; for other text select DATE_FORMAT(...)',
    );
  }
  if (timeColumn === undefined || columns[timeColumn].type.kind !== 'BIGINT') {
    properties.refuse('timestamp.unit', "applies to a result only if its 'timestamp' is a BIGINT");
  }
}

function keyOf(
  statement: Derive,
  query: BoundSelect,
  projection: Projection,
): number[] | undefined {
  const { relationKind, name, query: select } = statement;
  if (relationKind === 'stream') {
    if (query.changing) throw changingStream(statement, query);
    const columns = query.partitionBy.map((output) => projection.include(output));
    return columns.length > 0 ? [...new Set(columns)] : undefined;
  }
  if (select.partitionBy.length > 0) {
    const reason = 'PARTITION BY is for streams; a table or view is partitioned by its key';
    throw new SqlError(select.partitionBy[0].span, reason);
  }
  if (relationKind === 'view' && !query.changing) return undefined;
  if (!query.key) {
    throw new SqlError(
      name.span,
      'a TABLE needs a key, and this result has none',
      'Add a GROUP BY, or use CREATE STREAM or CREATE MATERIALIZED VIEW.',
    );
  }

  const missing = query.key.filter((expr) => projection.find(expr) === undefined);
  if (relationKind === 'table' && query.changing && missing.length > 0) {
    throw new SqlError(
      name.span,
      `a TABLE needs its key, but ${missing.map(formatExpr).join(', ')} is not selected`,
      'Select it, or use CREATE MATERIALIZED VIEW, which needs no key.',
    );
  }
  const selectedBounds = query.windowBounds.filter((expr) => projection.find(expr) !== undefined);
  const bounds = selectedBounds.length > 0 ? selectedBounds : query.windowBounds.slice(0, 1);
  return [...bounds, ...query.key].map((expr) =>
    projection.include({ name: formatExpr(expr), expr, span: name.span }),
  );
}

function changingStream({ name, query: select }: Derive, query: BoundSelect): SqlError {
  const table = 'Use CREATE TABLE or CREATE MATERIALIZED VIEW to keep the latest row per key';
  if (!query.grouped) {
    const hint = `${table}, or declare a STREAM on the same topic to read every update.`;
    return new SqlError(
      name.span,
      'a STREAM only appends, but the rows of its source change',
      hint,
    );
  }
  const cure = select.from?.window
    ? 'add window_start and window_end to GROUP BY'
    : 'group by a window: FROM TUMBLE(source, SIZE 1 MINUTE) GROUP BY window_start, window_end, ...';
  const reason = 'a STREAM only appends, but without a window these groups keep changing';
  return new SqlError(name.span, reason, `${table}, or ${cure}.`);
}

function columnsOf({ outputs, visibleCount }: Projection): Column[] {
  const taken = new Set<string>();
  return outputs.map(({ name, expr: { type }, span }, index): Column => {
    if (containsType(type, ({ kind }) => kind === 'NULL')) {
      throw new SqlError(
        span,
        `${name} has no type`,
        'Write it as CAST(NULL AS VARCHAR), for one.',
      );
    }
    if (index >= visibleCount) return { name: unusedName(name, taken), type, hidden: true };
    if (taken.has(name))
      throw new SqlError(span, `two columns are named ${name}`, 'Rename one with AS.');
    taken.add(name);
    return { name, type };
  });
}

function unusedName(wanted: string, taken: Set<string>): string {
  const folded = new Set([...taken].map((name) => name.toLowerCase()));
  let name = wanted;
  while (folded.has(name.toLowerCase())) name = `_${name}`;
  taken.add(name);
  return name;
}
