import { STEP_ENTRIES } from '../../limits.js';
import { entriesOf, type StateEntry, type StateTable } from '../../state/table.js';
import { Batcher, type Change, type Emit } from '../operator.js';

/** Gives a whole table in key order, in bounded steps. For snapshots, which are never restored. */
export class Drain<V> {
  private readonly entries: Iterator<StateEntry<V>, undefined>;
  private readonly output: Batcher;

  constructor(
    table: StateTable<V>,
    private readonly changesOf: (value: V) => readonly Change[],
    emit: Emit,
  ) {
    this.entries = entriesOf(table);
    this.output = new Batcher(emit);
  }

  /** Says whether that was all. */
  step(): boolean {
    let entry;
    for (let i = 0; i < STEP_ENTRIES && (entry = this.entries.next().value); i++) {
      for (const change of this.changesOf(entry[1])) this.output.push(change);
    }
    this.output.flush();
    return entry === undefined;
  }
}
