/**
 * How a query runs. A processor is deployed with its stages and keeps them, so these shapes are a
 * stored format: the catalog's.
 */
import type { AccumulatorKind } from '../functions/aggregates.js';
import type { KeyColumn } from '../values/key.js';
import type { SqlType } from '../values/types.js';
import type { Expr } from './expression.js';
import type { WindowSpec } from './logical.js';
import type { RecordSchema, Relation, SourceSettings } from './relation.js';

/** How the first stage turns records into rows. */
export interface SourceRead extends Required<SourceSettings> {
  readonly relation: string;
  readonly topic: string;
  /**
   * With a key, records are upserts: weight 1 sets the key's row and -1 deletes it. Each row then ends
   * with its record's timestamp.
   */
  readonly schema: RecordSchema;
  /** Without it, event time is the record's timestamp. */
  readonly timeColumn?: number;
  /** Only then can a row be late, future or untimed. */
  readonly usesTime: boolean;
  readonly inheritsWatermarks: boolean;
}

export interface AccumulatorSlot {
  /** Marks its value in stored state. It is never given to another accumulator. */
  readonly id: number;
  readonly kind: AccumulatorKind;
  readonly distinct: boolean;
  /** Its values are kept one by one: to tell new from seen, or to find the next MIN or MAX. */
  readonly tracksValues: boolean;
  /** It sums doubles that may be retracted, and so keeps more than their sum. */
  readonly reversible: boolean;
  /** The input column that it takes, or undefined if it counts rows. */
  readonly argument?: number;
  readonly type: SqlType;
  readonly name: string;
}

/** The input's rows start with the keys. A group's row has the accumulators, and then the keys. */
export interface Aggregation {
  /** The state table, named after what it computes. */
  readonly table: string;
  readonly keys: readonly { readonly name: string; readonly type: SqlType }[];
  readonly slots: readonly AccumulatorSlot[];
  readonly window?: WindowSpec;
  /** Set if rows come once per window, with its end in this column. Otherwise they are sliced. */
  readonly windowEndColumn?: number;
}

export interface LatestStep {
  readonly kind: 'latest';
  readonly table: string;
  readonly key: readonly KeyColumn[];
  /** Gives the rows once, when the input ends, and no changes before. */
  readonly atEnd: boolean;
  /** One key may come from several partitions of the source. */
  readonly scattered: boolean;
}

export type Step =
  | { readonly kind: 'calc'; readonly where?: Expr; readonly select?: readonly Expr[] }
  | { readonly kind: 'windows'; readonly window: WindowSpec }
  /** Turns upserts into retractions and insertions. */
  | LatestStep
  /** Merges rows per group and slice, in memory, until the next commit. */
  | { readonly kind: 'partial'; readonly aggregation: Aggregation }
  /** Keeps each group up to date. */
  | { readonly kind: 'running'; readonly aggregation: Aggregation }
  /** Gives each group once: when its window closes, or with no window when the input ends. */
  | { readonly kind: 'closing'; readonly aggregation: Aggregation }
  /** `keep` is how many of the first rows are wanted. */
  | { readonly kind: 'sort'; readonly by: readonly KeyColumn[]; readonly keep?: number }
  | { readonly kind: 'limit'; readonly skip: number; readonly count: number };

export interface Stage {
  readonly steps: readonly Step[];
  /** Regroups the rows for the next stage. The last stage has none, and writes the sink. */
  readonly shuffleBy?: readonly KeyColumn[];
}

export interface ProcessorPlan {
  readonly name: string;
  readonly source: SourceRead;
  readonly stages: readonly Stage[];
  readonly sink: Relation;
}

export function windowOf(stages: readonly Stage[]): WindowSpec | undefined {
  for (const step of stages.flatMap((stage) => stage.steps)) {
    if (step.kind === 'closing') return step.aggregation.window;
  }
  return undefined;
}
