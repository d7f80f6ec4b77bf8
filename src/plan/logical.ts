/**
 * What a query computes, before it is cut into stages. Columns are known by number and not by place, so
 * a node passes on all the columns of its input unless it says otherwise. A node that is read twice is
 * one object, and each reader renames its columns.
 */
import type { AccumulatorKind } from '../functions/aggregates.js';
import type { UserCall } from '../functions/user/definition.js';
import type { JoinType } from '../sql/ast.js';
import type { Span } from '../sql/diagnostics.js';
import type { KeyOrder } from '../values/key.js';
import type { ColumnExpr, Expr } from './expression.js';
import type { Relation, SourceSettings } from './relation.js';
import type { SessionSpec, WindowSpec } from './window-spec.js';

export interface Definition {
  readonly column: ColumnExpr;
  readonly expr: Expr;
}

export interface Ordering {
  readonly expr: Expr;
  readonly order: KeyOrder;
}

export interface Accumulator {
  /** Its name is for EXPLAIN. */
  readonly column: ColumnExpr;
  readonly kind: AccumulatorKind;
  readonly distinct: boolean;
  /** NULL for rows that do not count, which is how FILTER works. */
  readonly argument: Expr;
  /** It is one of several that make a result. A change in place must find them all of one age, so it serves no lone aggregate. */
  readonly isPart?: boolean;
  /** How many values `first` and `last` keep. */
  readonly count?: number;
  readonly user?: UserCall;
  /** In a pattern, the variable whose rows it takes. Without it, it takes all. */
  readonly variable?: number;
}

export interface WindowColumns {
  readonly spec: WindowSpec | SessionSpec;
  readonly start: ColumnExpr;
  readonly end: ColumnExpr;
}

/** A value that is never more than `lagMs` before its row's event time, nor more than `aheadMs` after. */
export interface TimeColumn {
  readonly expr: Expr;
  /** Its unit, as digits after the seconds. */
  readonly precision: number;
  readonly lagMs: number;
  readonly aheadMs: number;
  readonly mayBeNull?: boolean;
}

/** What a record has besides its value: `rowtime()`, `rowkey()` and `rowmeta()`. */
export const RECORD_PARTS = ['rowtime', 'rowkey', 'rowmeta'] as const;

export type RecordPart = (typeof RECORD_PARTS)[number];

/** How a join reads a table: as of each row's time, or to its end first. */
export type TableRole = 'versions' | 'reference';

export interface Scan {
  readonly kind: 'scan';
  readonly relation: Relation;
  /** One for each of the relation's, and then one for each of RECORD_PARTS. */
  readonly columns: readonly ColumnExpr[];
  readonly timeColumn?: number;
  readonly settings: SourceSettings;
  readonly role?: TableRole;
  readonly span: Span;
}

/** Gives only its own columns. With one input it renames them. */
export interface Union {
  readonly kind: 'union';
  readonly inputs: readonly Plan[];
  readonly columns: readonly ColumnExpr[];
  /** Per input, what each column is. */
  readonly values: readonly (readonly Expr[])[];
}

/** Gives only its accumulators, keys and window bounds. Keeps a row per live group. */
export interface Aggregate {
  readonly kind: 'aggregate';
  readonly input: Plan;
  readonly keys: readonly Definition[];
  /** The key that tells grouping sets apart. */
  readonly setNumber?: ColumnExpr;
  /** The first counts the group's rows. */
  readonly accumulators: readonly Accumulator[];
  /** Also groups by window, and gives each row when that closes. */
  readonly window?: WindowColumns;
  /** Set if rows come once per window, which ends here. Otherwise they are placed by their time. */
  readonly inputWindowEnd?: Expr;
  /** Also gives the rows of windows that are still open. */
  readonly early: boolean;
  readonly span: Span;
}

export type JoinMethod =
  /** Keeps every row of both sides. */
  | { readonly kind: 'regular' }
  /** The right row's time less the left row's lies within the bounds. Keeps rows until that has passed. */
  | {
      readonly kind: 'interval';
      readonly lowerMs: number;
      readonly upperMs: number;
      readonly byWindow?: boolean;
    }
  /** The left is a stream, and the right a table, whose current rows it keeps. */
  | { readonly kind: 'lookup'; readonly role: TableRole };

export interface JoinKey {
  readonly left: Expr;
  readonly right: Expr;
  /** It was written IS NOT DISTINCT FROM. */
  readonly nullsMatch: boolean;
}

export interface Join {
  readonly kind: 'join';
  readonly type: JoinType;
  readonly method: JoinMethod;
  readonly inputs: readonly [left: Plan, right: Plan];
  readonly keys: readonly JoinKey[];
  readonly where?: Expr;
  readonly span: Span;
}

export type RankFunction = 'ROW_NUMBER' | 'RANK' | 'DENSE_RANK';

/** Ranks rows in an order other than that of time. Keeps the first `limit`, or all if its input changes. */
export interface Rank {
  readonly kind: 'rank';
  readonly input: Plan;
  readonly function: RankFunction;
  readonly partitionBy: readonly Expr[];
  readonly orderBy: readonly Ordering[];
  readonly column: ColumnExpr;
  /** A filter above sets it. */
  readonly limit?: number;
  /** Of rows that tie, the one from the later record ranks first. */
  readonly latestFirst: boolean;
  /** A partition's rows all have one time, and are given when the watermark passes that. */
  readonly perWindow: boolean;
  readonly span: Span;
}

/** It ends at the current row, or with RANGE at its last peer. */
export interface Frame {
  readonly unit: 'ROWS' | 'RANGE';
  /** In rows, or in the unit of the first ORDER BY value. Without it, the frame is unbounded. */
  readonly preceding?: Expr;
  /** The same in event time, if that is what it measures. */
  readonly precedingMs?: number;
  /** How long after its last row a partition can still matter, if event time bounds that. */
  readonly lifeMs?: number;
}

/** Rows take their turn by event time, when their window closes, or when the input ends. */
export type Pace = 'time' | 'window' | 'end';

/** Keeps accumulators per partition, the rows of a bounded frame, and rows ahead of the watermark. */
export interface Over {
  readonly kind: 'over';
  readonly input: Plan;
  readonly partitionBy: readonly Expr[];
  readonly orderBy: readonly Ordering[];
  readonly pace: Pace;
  readonly frame: Frame;
  /** The first counts the frame's rows. */
  readonly accumulators: readonly Accumulator[];
  readonly ranks: readonly [rank: ColumnExpr, denseRank: ColumnExpr];
  /** Over the accumulators and ranks. */
  readonly results: readonly Definition[];
}

export interface PatternTerm {
  readonly variable: number;
  readonly min: number;
  readonly max?: number;
  readonly reluctant: boolean;
}

export interface Pattern {
  readonly variables: readonly string[];
  readonly terms: readonly PatternTerm[];
  readonly withinMs?: number;
  /** Where the next match may start: past the end, at the next row, or at a row of a variable. */
  readonly skip: { readonly to: 'end' | 'next' | 'first' | 'last'; readonly variable?: number };
}

/** Gives only its keys and measures. Keeps the unfinished matches, and rows ahead of the watermark. */
export interface Match {
  readonly kind: 'match';
  readonly input: Plan;
  readonly keys: readonly Definition[];
  readonly orderBy: readonly Ordering[];
  readonly pattern: Pattern;
  readonly accumulators: readonly Accumulator[];
  /** Per variable. These and the measures are over the accumulators. */
  readonly conditions: readonly Expr[];
  readonly measures: readonly Definition[];
  /** The measures that keep in step with a match's event time. */
  readonly times: readonly TimeColumn[];
}

type Stateless = { readonly input: Plan } & (
  | { readonly kind: 'filter'; readonly where: Expr }
  | { readonly kind: 'extend'; readonly definitions: readonly Definition[] }
  /** Gives a row once per window, with its bounds. */
  | {
      readonly kind: 'windows';
      readonly window: WindowColumns;
      /** Flink's spelling of SESSION names the keys, which must then be those of GROUP BY. */
      readonly sessionKeys?: readonly Expr[];
      readonly span: Span;
    }
  /** Sets aside the rows that are behind their partition's watermark. */
  | { readonly kind: 'punctual' }
  /** Makes a value the event time, and holds the watermark back by its lag. */
  | { readonly kind: 'retime'; readonly time: TimeColumn }
  /** Gives a row of a window the last instant of that window as its event time. */
  | { readonly kind: 'close'; readonly spec: WindowSpec; readonly end: Expr }
  | {
      readonly kind: 'unnest';
      readonly of: Expr;
      readonly element: ColumnExpr;
      readonly ordinal: ColumnExpr;
      /** A row with no element that meets `where` is given once, with NULLs. */
      readonly outer: boolean;
      readonly where?: Expr;
    }
);

/** What makes a result fit a sink that has a key. Each keeps a row or more per key. */
type Keying = { readonly input: Plan } &
  /** Of appended rows with one key, the latest stands. */
  (
    | { readonly kind: 'latest'; readonly key: readonly Expr[] }
    /** The same in the order of event time, so that each row stands until the time of the next. */
    | { readonly kind: 'versions'; readonly key: readonly Expr[] }
    /** Takes a key's insertions and retractions in any order. Of the rows that are left, the latest stands. */
    | { readonly kind: 'upsert'; readonly key: readonly Expr[] }
    /** Gives each of a number of equal rows a key of its own. */
    | { readonly kind: 'copies'; readonly id: ColumnExpr }
  );

export type Plan =
  | Scan
  /** One row with no columns, for a SELECT without FROM. */
  | { readonly kind: 'unit'; readonly span: Span }
  | Stateless
  | Union
  | Aggregate
  | Join
  | Rank
  | Over
  | Match
  | Keying
  /** Snapshots only. Keeps every row. */
  | { readonly kind: 'sort'; readonly input: Plan; readonly by: readonly Ordering[] }
  /** Snapshots only. */
  | { readonly kind: 'limit'; readonly input: Plan; readonly skip: number; readonly count: number };

export type PlanOf<K extends Plan['kind']> = Extract<Plan, { kind: K }>;

export function inputsOf(plan: Plan): readonly Plan[] {
  if ('inputs' in plan) return plan.inputs;
  return 'input' in plan ? [plan.input] : [];
}

/** The same node on another input. For a join, that is the left. */
export function withInput(plan: Plan, input: Plan): Plan {
  if (plan.kind === 'join') return { ...plan, inputs: [input, plan.inputs[1]] };
  if (plan.kind === 'union') return { ...plan, inputs: plan.inputs.with(0, input) };
  return 'input' in plan ? { ...plan, input } : plan;
}

/** It only filters, computes or renames. */
export function isRowByRow(plan: Plan): boolean {
  return (
    plan.kind === 'filter' ||
    plan.kind === 'extend' ||
    (plan.kind === 'union' && plan.inputs.length === 1)
  );
}

/** Every node once, each after its inputs. */
export function nodesOf(roots: readonly Plan[]): Plan[] {
  const nodes = new Set<Plan>();
  const visit = (plan: Plan): void => {
    if (nodes.has(plan)) return;
    inputsOf(plan).forEach(visit);
    nodes.add(plan);
  };
  roots.forEach(visit);
  return [...nodes];
}

export function scansOf(roots: readonly Plan[]): Scan[] {
  return nodesOf(roots).filter((plan) => plan.kind === 'scan');
}

export function recordPartOf({ relation, columns }: Scan, part: RecordPart): ColumnExpr {
  return columns[relation.columns.length + RECORD_PARTS.indexOf(part)];
}

/** Whether a join gives the rows of this side that have no match. */
export function keepsUnmatched(type: JoinType, side: number): boolean {
  return type === 'full' || type === (side === 0 ? 'left' : 'right');
}
