import { STEP_ENTRIES } from '../limits.js';
import { ROW_CODEC, type StateTable } from '../state/table.js';
import { integerKey, type Key, KEY_END, type KeyColumn, RowKey } from '../values/key.js';
import type { Row } from '../values/value.js';
import { Drain } from './drain.js';
import { Change, type Emit, NO_TIME, type Operator, type OperatorContext } from './operator.js';

/** Gives its rows in order when the input ends. They wait in state, so they need not fit in memory. */
export class Sort implements Operator {
  private readonly rows: StateTable<Row>;
  private readonly sortKey: RowKey;
  private readonly drain: Drain<Row>;
  private arrived = 0;
  private held = 0;
  /** Rows from this key on cannot be among the first `keep`. */
  private cutoff: Key = KEY_END;

  constructor(
    by: readonly KeyColumn[],
    private readonly keep: number | undefined,
    { tables }: OperatorContext,
    emit: Emit,
  ) {
    this.rows = tables.table('sort', ROW_CODEC);
    this.sortKey = new RowKey(by);
    this.drain = new Drain(this.rows, (row) => new Change(row, 1, NO_TIME), emit);
  }

  apply(changes: Change[]): void {
    for (const { row } of changes) {
      const key = this.sortKey.of(row) + integerKey(this.arrived++);
      if (key >= this.cutoff) continue;
      this.rows.put(key, row);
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
