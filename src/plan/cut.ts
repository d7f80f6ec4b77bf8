/** Cuts a logical plan into stages wherever rows must be regrouped by key. */
import assert from 'node:assert';
import { WINDOWS_PER_ROW_MAX } from '../limits.js';
import { type Span, SqlError } from '../sql/diagnostics.js';
import type { KeyColumn } from '../values/key.js';
import { foldName } from '../values/names.js';
import { isFloating, TIMESTAMP_MILLIS } from '../values/types.js';
import { columnExpr, columnsIn, type Expr, formatExpr, identityOf } from './expression.js';
import { type Aggregate, type Plan, type Scan, scanOf, type WindowSpec } from './logical.js';
import { columnsUsed, prune } from './prune.js';
import type { Column } from './relation.js';
import type { AccumulatorSlot, Aggregation, SourceRead, Stage, Step } from './stages.js';
import { shortHash } from './topics.js';

const DEFAULT_LATENCY_MS = 10_000;
const DEFAULT_IDLE_TIMEOUT_MS = 30_000;
const DEFAULT_MAX_FUTURE_MS = 3_600_000;

export function cutIntoStages(plan: Plan): { source: SourceRead; stages: Stage[] } {
  const scan = scanOf(plan);
  assert(scan, 'a processor has a source');
  const { source, pruned } = planRead(plan, scan, false);
  return { source, stages: new Cutter(source, false).stagesOf(pruned) };
}

export interface SnapshotSteps {
  readonly source?: SourceRead;
  /** Where the source's columns are in its relation. */
  readonly columns: readonly number[];
  readonly steps: readonly Step[];
}

/** A snapshot runs the same steps in one process, and its aggregates give only final rows. */
export function stepsOfSnapshot(plan: Plan): SnapshotSteps {
  const scan = scanOf(plan);
  const { source, pruned, columns } = scan
    ? planRead(plan, scan, true)
    : { source: undefined, pruned: plan, columns: [] };
  const stages = new Cutter(source, true).stagesOf(pruned);
  return { source, columns, steps: stages.flatMap((stage) => stage.steps) };
}

export function checkFanOut(steps: readonly Step[], span: Span): void {
  const step = steps.find((each) => each.kind === 'windows');
  if (!step || step.window.sizeMs / step.window.advanceMs <= WINDOWS_PER_ROW_MAX) return;
  throw new SqlError(
    span,
    `this query would repeat each row for more than ${WINDOWS_PER_ROW_MAX} windows`,
    'Group by window_start and window_end, and keep them out of WHERE and out of aggregates.',
  );
}

function hasWindow(plan: Plan): boolean {
  return plan.kind === 'windows' || ('input' in plan && hasWindow(plan.input));
}

function planRead(
  plan: Plan,
  scan: Scan,
  snapshot: boolean,
): { source: SourceRead; pruned: Plan; columns: readonly number[] } {
  const { relation, settings } = scan;
  const { written } = relation;
  const usesTime = hasWindow(plan);
  const inheritsWatermarks =
    written?.watermarked === true &&
    (scan.timeColumn ?? written.eventTimeColumn) === written.eventTimeColumn;
  // A view is read from its own table, which holds the current rows.
  const key =
    relation.changing && !(snapshot && relation.kind === 'view') ? relation.key : undefined;
  const needsTime = usesTime || !snapshot || key !== undefined;
  const timeColumn = needsTime ? scan.timeColumn : undefined;

  const used = new Set([...columnsUsed(plan, scan), ...(key ?? [])]);
  const timeIsExtra = timeColumn !== undefined && !used.has(timeColumn);
  if (timeIsExtra) used.add(timeColumn);
  const { plan: pruned, columns } = prune(plan, scan, used);
  const read = columns.map((index): Column => {
    const { name, type } = relation.columns[index];
    const lenient = index === timeColumn && timeIsExtra && !usesTime;
    return lenient ? { name, type, lenient } : relation.columns[index];
  });
  const folded = new Set(read.map(({ name }) => foldName(name)));
  const namesakes = relation.columns
    .filter(({ name }, index) => !used.has(index) && folded.has(foldName(name)))
    .map(({ name }) => name);
  const source: SourceRead = {
    relation: relation.name,
    topic: relation.topic,
    schema: {
      format: relation.format,
      columns: read,
      key: key?.map((at) => columns.indexOf(at)),
      namesakes,
    },
    timeColumn: timeColumn === undefined ? undefined : columns.indexOf(timeColumn),
    usesTime,
    inheritsWatermarks,
    start: settings.start ?? 'earliest',
    latencyMs: settings.latencyMs ?? (inheritsWatermarks ? 0 : DEFAULT_LATENCY_MS),
    idleTimeoutMs: settings.idleTimeoutMs ?? DEFAULT_IDLE_TIMEOUT_MS,
    maxFutureMs:
      settings.maxFutureMs ??
      (inheritsWatermarks && written.futureChecked
        ? Number.MAX_SAFE_INTEGER
        : DEFAULT_MAX_FUTURE_MS),
    onUnreadable: settings.onUnreadable ?? 'IGNORE_AND_LOG',
  };
  return { source, pruned, columns };
}

class Cutter {
  private readonly stages: Stage[] = [];
  private steps: Step[] = [];
  private retracts = false;
  /** A window whose bounds no expression has needed yet. If none does, rows go into slices. */
  private pendingWindow?: WindowSpec;

  constructor(
    private readonly source: SourceRead | undefined,
    private readonly snapshot: boolean,
  ) {}

  /** How many columns the source's rows have. Window bounds come after them. */
  private get width(): number {
    return this.source?.schema.columns.length ?? 0;
  }

  stagesOf(plan: Plan): Stage[] {
    this.add(plan);
    return [...this.stages, { steps: this.steps }];
  }

  private add(plan: Plan): void {
    if ('input' in plan) this.add(plan.input);
    switch (plan.kind) {
      case 'unit':
        break;
      case 'scan':
        this.addLatest(plan);
        break;
      case 'windows':
        this.pendingWindow = plan.window;
        break;
      case 'filter':
        if (this.needsBounds([plan.where])) this.addWindows();
        this.steps.push({ kind: 'calc', where: plan.where });
        break;
      case 'project':
        this.addWindows();
        this.addSelect(plan.select);
        break;
      case 'aggregate':
        this.addAggregate(plan);
        break;
      case 'sort':
        this.steps.push({ kind: 'sort', by: plan.by });
        break;
      case 'limit': {
        const last = this.steps[this.steps.length - 1];
        if (last.kind === 'sort')
          this.steps.splice(-1, 1, { ...last, keep: plan.skip + plan.count });
        this.steps.push({ kind: 'limit', skip: plan.skip, count: plan.count });
        break;
      }
    }
  }

  private cut(shuffleBy: readonly KeyColumn[]): void {
    this.stages.push({ steps: this.steps, shuffleBy });
    this.steps = [];
  }

  private addLatest({ relation }: Scan): void {
    const schema = this.source?.schema;
    if (!schema?.key) return;
    const key = schema.key.map((index) => ({ index, type: schema.columns[index].type }));
    // Only a table that a processor writes is known to keep each key on one partition.
    const scattered = relation.processor === undefined;
    if (scattered) this.cut(key);
    const table = `latest.${shortHash(JSON.stringify([schema.columns, schema.key]))}`;
    this.steps.push({ kind: 'latest', table, key, atEnd: this.snapshot, scattered });
    this.retracts = !this.snapshot;
  }

  private needsBounds(exprs: readonly Expr[]): boolean {
    return exprs.flatMap(columnsIn).some((index) => index >= this.width);
  }

  private addWindows(): void {
    if (this.pendingWindow) this.steps.push({ kind: 'windows', window: this.pendingWindow });
    this.pendingWindow = undefined;
  }

  private addSelect(select: readonly Expr[]): void {
    const last = this.steps.at(-1);
    if (last?.kind === 'calc' && !last.select) this.steps.splice(-1, 1, { ...last, select });
    else this.steps.push({ kind: 'calc', select });
  }

  private addAggregate({ keys, accumulators, window }: Aggregate): void {
    const select = [...keys];
    const columnOf = (expr: Expr): number => {
      const index = select.findIndex((other) => identityOf(other) === identityOf(expr));
      return index < 0 ? select.push(expr) - 1 : index;
    };
    const slots = accumulators.map(({ kind, distinct, argument, name }, id): AccumulatorSlot => {
      const tracksValues = distinct || (this.retracts && (kind === 'min' || kind === 'max'));
      const column = id === 0 ? undefined : columnOf(argument);
      const reversible = this.retracts && kind === 'sum' && isFloating(argument.type);
      return {
        id,
        kind,
        distinct,
        tracksValues,
        reversible,
        argument: column,
        type: argument.type,
        name,
      };
    });

    if (!window || this.needsBounds(select)) this.addWindows();
    const sliced = this.pendingWindow !== undefined;
    this.pendingWindow = undefined;
    const windowEnd = columnExpr(this.width + 1, 'window_end', TIMESTAMP_MILLIS);
    const named = keys.map((key) => ({ name: formatExpr(key), type: key.type }));
    const aggregation: Aggregation = {
      table: `groups.${shortHash(JSON.stringify([named, window, sliced]))}`,
      keys: named,
      slots,
      window,
      windowEndColumn: window && !sliced ? columnOf(windowEnd) : undefined,
    };

    this.addSelect(select);
    this.steps.push({ kind: 'partial', aggregation });
    this.cut(groupKeyColumns(aggregation));
    this.steps.push({ kind: window || this.snapshot ? 'closing' : 'running', aggregation });
  }
}

/** Where the keys are in a group's row. */
export function groupKeyColumns({ keys, slots }: Aggregation): KeyColumn[] {
  return keys.map(({ type }, index) => ({ index: slots.length + index, type }));
}
