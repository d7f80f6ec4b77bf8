import { ROW_CODEC, type StateTable, type Tables } from '../../state/table.js';
import { integerKey, type Key } from '../../values/key.js';
import type { Row } from '../../values/value.js';

/** Keys that rise, also across a restart. */
export class Sequence {
  private readonly table: StateTable<Row>;
  private readonly last: [number];

  constructor(tables: Tables, name: string) {
    this.table = tables.table(name, ROW_CODEC);
    this.last = (this.table.get('') ?? [0]) as [number];
  }

  next(): Key {
    this.table.put('', this.last);
    return integerKey(++this.last[0]);
  }
}
