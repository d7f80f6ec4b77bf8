import { STEP_ENTRIES } from '../limits.js';
import type { StepOf } from '../plan/stages.js';
import { ROW_CODEC, type StateTable } from '../state/table.js';
import { integerKey, type Key, KEY_END, RowKey } from '../values/key.js';
import { Drain } from './parts/drain.js';
import { changeCodec } from './parts/held.js';
import type { Change, Emit, Operator, OperatorContext } from './operator.js';

/** Gives its rows in order when the input ends. They wait in state, so they need not fit in memory. */
export class Sort implements Operator {
  private readonly rows: StateTable<Change>;
  private readonly sortKey: RowKey;
  private readonly drain: Drain<Change>;
  private readonly keep?: number;
  private arrived = 0;
  private held = 0;
  /** Rows from this key on cannot be among the first `keep`. */
  private cutoff: Key = KEY_END;

  constructor({ table, by, keep }: StepOf<'sort'>, { tables }: OperatorContext, emit: Emit) {
    this.rows = tables.table(table, changeCodec(ROW_CODEC));
    this.keep = keep;
    this.sortKey = new RowKey(by);
    this.drain = new Drain(this.rows, (change) => [change], emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const key = this.sortKey.of(change.row) + integerKey(this.arrived++);
      if (key >= this.cutoff) continue;
      this.rows.put(key, change);
      this.held++;
    }
    if (this.keep !== undefined && this.keep <= STEP_ENTRIES && this.held > 2 * this.keep)
      this.cut(this.keep);
  }

  private cut(keep: number): void {
    const surplus = this.rows.scan('', KEY_END, this.held).slice(keep);
    for (const [key] of surplus) this.rows.delete(key);
    this.cutoff = surplus[0][0];
    this.held = keep;
  }

  advance(watermark: number): boolean {
    return watermark < Infinity || this.drain.step();
  }
}
