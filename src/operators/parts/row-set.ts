import type { Stateful } from '../../plan/stages.js';
import { entriesOf, type StateEntry, type StateTable } from '../../state/table.js';
import type { ByteWriter } from '../../values/bytes.js';
import {
  finishKey,
  type Key,
  KEY_END,
  type KeyColumn,
  RowKey,
  startKey,
  writeIntegerKey,
} from '../../values/key.js';
import type { Change, OperatorContext } from '../operator.js';
import { Expiry } from './expiry.js';
import { type Held, heldCodec } from './held.js';

/** The rows that have been inserted and not retracted, in groups, and in order within each. */
export class RowSet {
  readonly table: StateTable<Held>;
  private readonly ties: RowKey;
  private readonly expiry?: Expiry;

  constructor(
    state: Stateful,
    ties: readonly KeyColumn[],
    /** Orders a group's rows. With the ties it must tell them apart. */
    private readonly writePlace: (out: ByteWriter, change: Change) => void,
    context: OperatorContext,
    port = 0,
  ) {
    this.table = context.tables.table(state.table, heldCodec(context.versions, port));
    this.ties = new RowKey(ties);
    this.expiry = Expiry.of(state, context, this.table);
  }

  keyOf(group: Key, change: Change): Key {
    const out = startKey(group);
    this.writePlace(out, change);
    this.ties.write(out, change.row);
    return finishKey(out);
  }

  /**
   * For rows that are never retracted, and so need never be found again: a number that no other row has
   * had takes the place of origin and ties. It keeps the change itself, and gives its key.
   */
  append(group: Key, number: number, change: Change, tally: number): Key {
    const out = startKey(group);
    writeIntegerKey(out, number);
    const key = finishKey(out);
    this.table.insert(key, { change, tally });
    this.expiry?.touch(key, change.time);
    return key;
  }

  /** Gives the entry as it now is, or undefined for a retraction of a row that it does not have. */
  add(key: Key, change: Change, tally = 0): Held | undefined {
    const held =
      this.table.get(key) ??
      (change.weight > 0 ? { change: change.with(change.row, 0), tally } : undefined);
    if (!held) return undefined;
    held.change.weight += change.weight;
    if (held.change.weight > 0) {
      this.table.put(key, held);
      this.expiry?.touch(key, change.time);
    } else {
      this.table.delete(key);
      this.expiry?.forget(key);
    }
    return held;
  }

  first(group: Key): Held | undefined {
    return this.table.scan(group, group + KEY_END, 1).at(0)?.[1];
  }

  entries(from: Key, to: Key): Iterable<StateEntry<Held>> {
    return entriesOf(this.table, from, to);
  }

  /** Says whether that was all. */
  expire(watermark: number): boolean {
    return this.expiry?.deleteExpired(watermark) ?? true;
  }
}
