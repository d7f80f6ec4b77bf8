import { ROW_CODEC, type StateTable, type Tables } from '../../state/table.js';
import type { Row } from '../../values/value.js';

/** Numbers that rise, also across a restart. */
export class Sequence {
  private readonly table: StateTable<Row>;
  private readonly last: [number];

  constructor(tables: Tables, name: string) {
    this.table = tables.table(name, ROW_CODEC);
    this.last = (this.table.get('') ?? [0]) as [number];
  }

  next(): number {
    this.table.put('', this.last);
    return ++this.last[0];
  }
}
