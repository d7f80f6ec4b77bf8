/**
 * The state of windowed groups. A key is the slice's end, the end of the first window that counts it,
 * and the group's key. A DISTINCT value follows its group, under its slot's id and its own key.
 */
import { type Aggregation, groupKeyColumns } from '../../plan/stages.js';
import {
  type Codec,
  entriesOf,
  keyAfter,
  type StateTable,
  type Tables,
} from '../../state/table.js';
import { readValue, writeValue } from '../../values/binary.js';
import {
  integerKey,
  type Key,
  KEY_END,
  readIntegerKey,
  RowKey,
  valueKey,
} from '../../values/key.js';
import type { Row, Value } from '../../values/value.js';
import {
  type AccumulatorCode,
  emptyGroup,
  GroupCodec,
  type TrackedSlot,
  trackedSlots,
} from './accumulators.js';
import { Merge, type MergeSource } from './merge.js';
import { listOf } from './value-lists.js';

export class DistinctValue {
  constructor(
    readonly slotId: number,
    readonly value: Value,
  ) {}
}

/** A group's accumulators and keys, or one of its values. */
export type SliceEntry = Row | DistinctValue;

export interface SliceSource extends MergeSource<SliceEntry> {
  readonly sliceEnd: number;
}

/** What all the slices of a window hold in memory together while it closes. */
const MERGED_ENTRIES = 2048;
const PAGE_ENTRIES_MIN = 4;

function sliceCodec(groups: GroupCodec): Codec<SliceEntry> {
  return {
    write(out, entry) {
      if (!(entry instanceof DistinctValue)) return groups.write(out, entry);
      // A group starts with the count of its accumulators, which is never zero.
      out.byte(0);
      out.varint(entry.slotId);
      writeValue(out, entry.value);
    },
    read(input) {
      if (input.bytes[input.at] !== 0) return groups.read(input);
      input.at++;
      return new DistinctValue(input.varint(), readValue(input));
    },
  };
}

export class Slices {
  readonly table: StateTable<SliceEntry>;
  private readonly groupKey: RowKey;
  private readonly tracked: readonly {
    slot: TrackedSlot;
    idKey: Key;
    keyOf: (value: Value) => Key;
  }[];
  private readonly empty: Row;
  private readonly rowByRow: boolean;
  private last = { end: NaN, firstWindowEnd: NaN, prefix: '' };

  constructor(
    aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    tables: Tables,
  ) {
    const { table, slots } = aggregation;
    this.table = tables.table(table, sliceCodec(new GroupCodec(slots)));
    this.groupKey = new RowKey(groupKeyColumns(aggregation));
    this.tracked = trackedSlots(slots).map((slot) => ({
      slot,
      idKey: integerKey(slot.id),
      keyOf: valueKey(slot.type),
    }));
    this.empty = emptyGroup(slots);
    this.rowByRow = aggregation.rowByRow === true;
  }

  /** Takes a row from `Partial`. It throws what `merge` does. */
  add(row: Row): void {
    const end = row[row.length - 2] as number;
    const firstWindowEnd = row[row.length - 1] as number;
    if (end !== this.last.end || firstWindowEnd !== this.last.firstWindowEnd) {
      this.last = { end, firstWindowEnd, prefix: integerKey(end) + integerKey(firstWindowEnd) };
    }
    const key = this.groupKey.of(row, this.last.prefix);
    let group = this.table.get(key) as Row | undefined;
    if (group) {
      this.code.merge(group, row);
    } else if (this.rowByRow) {
      group = [...this.empty, ...row.slice(this.empty.length, -2)];
      this.code.merge(group, row);
    } else {
      group = row.slice(0, -2);
    }
    this.table.put(key, group);

    for (const { slot, idKey, keyOf } of this.tracked) {
      group[slot.index] = this.empty[slot.index];
      const list = listOf(row, slot);
      for (let i = 0; i < list.length; i += 2) {
        const value = list[i];
        const entryKey = key + idKey + keyOf(value);
        if (!this.table.get(entryKey)) this.table.put(entryKey, new DistinctValue(slot.id, value));
      }
    }
  }

  /** Of the slice with this end whose rows all came in time. */
  prefixOf(end: number): Key {
    return integerKey(end) + integerKey(end);
  }

  /** Stores a copy of a merged group. Its DISTINCT slots are left to the values that follow it. */
  putMerged(prefix: Key, merged: Row): void {
    const group = this.code.copy(merged);
    for (const { slot } of this.tracked) group[slot.index] = this.empty[slot.index];
    this.table.put(this.groupKey.of(group, prefix), group);
  }

  /** The end of the first slice that ends after this time. */
  firstEndAfter(time: number): number | undefined {
    const from = Number.isFinite(time) ? integerKey(time + 1) : '';
    const entry = this.table.scan(from, KEY_END, 1).at(0);
    return entry && readIntegerKey(entry[0], 0)[0];
  }

  /** Merges the slices that end in (after, windowEnd] and count for that window, beyond a key. */
  merge(after: number, windowEnd: number, beyond?: Key): Merge<SliceEntry, SliceSource> {
    const found: { prefix: Key; sliceEnd: number }[] = [];
    const to = integerKey(windowEnd + 1);
    for (let from = integerKey(after + 1), entry; (entry = this.table.scan(from, to, 1).at(0));) {
      const [sliceEnd, at] = readIntegerKey(entry[0], 0);
      const [firstWindowEnd, length] = readIntegerKey(entry[0], at);
      const prefix = entry[0].slice(0, length);
      if (firstWindowEnd <= windowEnd) found.push({ prefix, sliceEnd });
      from = prefix + KEY_END;
    }
    const pageSize = Math.max(PAGE_ENTRIES_MIN, Math.floor(MERGED_ENTRIES / found.length));
    return new Merge(
      found.map(({ prefix, sliceEnd }) => {
        const from = beyond === undefined ? prefix : keyAfter(prefix + beyond);
        const entries = entriesOf(this.table, from, prefix + KEY_END, pageSize);
        return { sliceEnd, prefixLength: prefix.length, entries };
      }),
    );
  }
}
