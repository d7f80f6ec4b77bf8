/** What a query computes, before it is cut into stages. */
import type { AccumulatorKind } from '../functions/aggregates.js';
import type { KeyColumn } from '../values/key.js';
import type { Expr } from './expression.js';
import type { Relation, SourceSettings } from './relation.js';

/** TUMBLE is the case where a window advances by its size. */
export interface WindowSpec {
  readonly sizeMs: number;
  readonly advanceMs: number;
  readonly offsetMs: number;
  readonly zone?: string;
}

export interface Accumulator {
  readonly kind: AccumulatorKind;
  readonly distinct: boolean;
  /** NULL for rows that do not count, which is how FILTER works. */
  readonly argument: Expr;
  /** For EXPLAIN. */
  readonly name: string;
}

export interface Scan {
  readonly kind: 'scan';
  readonly relation: Relation;
  readonly timeColumn?: number;
  readonly settings: SourceSettings;
}

export interface Aggregate {
  readonly kind: 'aggregate';
  readonly input: Plan;
  readonly keys: readonly Expr[];
  /** The first counts the group's rows. */
  readonly accumulators: readonly Accumulator[];
  /** Also groups by the window of its input, and gives each row once, when that closes. */
  readonly window?: WindowSpec;
}

export type Plan =
  /** Gives all the relation's columns. A changing one keeps a row per key. */
  | Scan
  /** One row with no columns, for a SELECT without FROM. */
  | { readonly kind: 'unit' }
  /** Gives a row once per window, with window_start and window_end added. Keeps no state. */
  | { readonly kind: 'windows'; readonly input: Plan; readonly window: WindowSpec }
  /** Keeps no state. */
  | { readonly kind: 'filter'; readonly input: Plan; readonly where: Expr }
  /** Keeps no state. */
  | { readonly kind: 'project'; readonly input: Plan; readonly select: readonly Expr[] }
  /** Gives accumulators, keys and, with a window, its two bounds. Keeps a row per live group. */
  | Aggregate
  /** Snapshots only. Keeps every row. */
  | { readonly kind: 'sort'; readonly input: Plan; readonly by: readonly KeyColumn[] }
  /** Snapshots only. Keeps no state. */
  | { readonly kind: 'limit'; readonly input: Plan; readonly skip: number; readonly count: number };

export function scanOf(plan: Plan): Scan | undefined {
  if ('input' in plan) return scanOf(plan.input);
  return plan.kind === 'scan' ? plan : undefined;
}
