import type { StepOf } from '../plan/stages.js';
import type { StateTable } from '../state/table.js';
import { RowKey } from '../values/key.js';
import {
  Batcher,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { changeCodec, rowCodec } from './parts/held.js';

/** Takes upserts in the order of event time. A row is retracted at the time of the one that replaces it. */
export class Versions implements Operator {
  private readonly current: StateTable<Change>;
  private readonly rowKey: RowKey;
  private readonly output: Batcher;

  constructor(
    { table, key }: StepOf<'versions'>,
    { tables, versions }: OperatorContext,
    emit: Emit,
  ) {
    this.current = tables.table(table, changeCodec(rowCodec(versions)));
    this.rowKey = new RowKey(key);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const key = this.rowKey.of(change.row);
      const before = this.current.get(key);
      // A deletion's time is only an estimate, so it never takes a row that was written after it.
      if (
        change.weight < 0 &&
        before?.partition === change.partition &&
        before.offset > change.offset
      )
        continue;
      if (before) this.output.push(before.with(before.row.slice(0, -1), -1, change.time));
      if (change.weight > 0) {
        this.current.put(key, change);
        this.output.push(change.with(change.row.slice(0, -1)));
      } else if (before) {
        this.current.delete(key);
      }
    }
    this.output.flush();
  }
}
