import { PARTIAL_ENTRIES_MAX } from '../limits.js';
import type { StepOf } from '../plan/stages.js';
import { type Key, RowKey } from '../values/key.js';
import {
  Batcher,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { writeArrival } from './parts/held.js';
import { RowSet } from './parts/row-set.js';

/**
 * Stands before a sink whose changes to one key may arrive in any order. It keeps all the rows of a key that
 * have not been retracted, and shows the latest. So a key is deleted only when none is left.
 */
export class Upsert implements Operator {
  private readonly rows: RowSet;
  private readonly rowKey: RowKey;
  /** The keys that have changed since the last flush, with the retraction of what they showed. */
  private readonly touched = new Map<Key, Change | undefined>();
  private readonly output: Batcher;

  constructor(step: StepOf<'upsert'>, context: OperatorContext, emit: Emit) {
    this.rows = new RowSet(
      step,
      step.columns,
      (out, change) => writeArrival(out, change, -1),
      context,
    );
    this.rowKey = new RowKey(step.key);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const key = this.rowKey.of(change.row);
      // If a TTL has taken the key, a retraction still says what the sink has.
      if (!this.touched.has(key))
        this.touched.set(key, this.shown(key, -1) ?? (change.weight < 0 ? change : undefined));
      this.rows.add(this.rows.keyOf(key, change), change);
    }
    if (this.touched.size >= PARTIAL_ENTRIES_MAX) this.flush();
  }

  private shown(key: Key, weight: number): Change | undefined {
    const change = this.rows.first(key)?.change;
    return change?.with(change.row, weight);
  }

  flush(): void {
    for (const [key, before] of this.touched) {
      const after = this.shown(key, 1);
      if (before) this.output.push(before);
      if (after) this.output.push(after);
    }
    this.touched.clear();
    this.output.flush();
  }

  advance(watermark: number): boolean {
    return this.rows.expire(watermark);
  }
}
