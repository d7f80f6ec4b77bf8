import { groupKeyColumns } from '../plan/cut.js';
import type { Aggregation } from '../plan/stages.js';
import { ROW_CODEC, type StateTable } from '../state/table.js';
import { ASCENDING, DESCENDING, type Key, KEY_END, RowKey, valueKey } from '../values/key.js';
import { compareValues, type Row, type Value } from '../values/value.js';
import {
  type AccumulatorCode,
  addDistinct,
  emptyGroup,
  GroupCodec,
  type TrackedSlot,
  trackedSlots,
} from './accumulators.js';
import {
  Batcher,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { forEachListed } from './value-lists.js';

/** A group that has had input since the last flush. */
interface Touched {
  /** The accumulators, and then the highest event time among the group's rows. */
  readonly group: Row;
  readonly keys: Row;
  /** What the operators after this one have of the group. */
  readonly shown?: Change;
}

interface Tracker {
  readonly slot: TrackedSlot;
  /** From the group's key and a value, to the value and its count. For MAX the highest is first. */
  readonly counts: StateTable<Row>;
  readonly keyOf: (value: Value) => Key;
}

/** Keeps a row per group up to date. Each flush retracts a changed group's row and gives its new one. */
export class Running implements Operator {
  private readonly groups: StateTable<Row>;
  private readonly trackers: readonly Tracker[];
  private readonly groupKey: RowKey;
  private readonly width: number;
  private readonly output: Batcher;
  private readonly touched = new Map<Key, Touched>();

  constructor(
    private readonly aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    { tables }: OperatorContext,
    emit: Emit,
  ) {
    const { table, slots, keys } = aggregation;
    this.groups = tables.table(table, new GroupCodec(slots));
    this.trackers = trackedSlots(slots).map((slot) => ({
      slot,
      counts: tables.table(`${table}.${slot.id}`, ROW_CODEC),
      keyOf: valueKey(slot.type, slot.kind === 'max' ? DESCENDING : ASCENDING),
    }));
    this.groupKey = new RowKey(groupKeyColumns(aggregation));
    this.width = slots.length;
    this.output = new Batcher(emit);
    // With no GROUP BY there is one row, even before any input.
    if (keys.length === 0) this.touch('', []);
  }

  apply(changes: Change[]): void {
    for (const { row, time } of changes) {
      const key = this.groupKey.of(row);
      const { group } = this.touched.get(key) ?? this.touch(key, row.slice(this.width, -2));
      this.code.merge(group, row);
      if (time > (group[this.width] as number)) group[this.width] = time;
      for (const tracker of this.trackers) this.track(tracker, key, group, row);
    }
  }

  private touch(key: Key, keys: Row): Touched {
    const stored = this.groups.get(key);
    const group = stored ?? [...emptyGroup(this.aggregation.slots), NO_TIME];
    if (!stored) this.groups.put(key, group);
    const shown = stored && this.rowOf(stored, keys, -1);
    const touched = { group, keys, shown };
    this.touched.set(key, touched);
    return touched;
  }

  private track({ slot, counts, keyOf }: Tracker, groupKey: Key, group: Row, row: Row): void {
    const isExtreme = !slot.distinct;
    const sign = slot.kind === 'max' ? -1 : 1;
    let lostExtreme = false as boolean;
    forEachListed(row, slot, (value, weight) => {
      const key = groupKey + keyOf(value);
      const before = (counts.get(key)?.[1] ?? 0) as number;
      const after = before + weight;
      if (after === 0) counts.delete(key);
      else counts.put(key, [value, after]);
      if (before > 0 === after > 0) return;
      if (!isExtreme) return addDistinct(group, slot, value, after > 0 ? 1 : -1);

      const extreme = group[slot.index];
      const order = extreme === null ? -1 : sign * compareValues(value, extreme);
      if (after > 0 && order < 0) group[slot.index] = value;
      if (after === 0 && order === 0) lostExtreme = true;
    });
    if (!lostExtreme) return;
    const next = counts.scan(groupKey + keyOf(group[slot.index]), groupKey + KEY_END, 1).at(0);
    group[slot.index] = next ? next[1][0] : null;
  }

  private rowOf(group: Row, keys: Row, weight: number): Change | undefined {
    if (group[0] === 0 && keys.length > 0) return undefined;
    return new Change(group.slice(0, this.width).concat(keys), weight, group[this.width] as number);
  }

  /** The lists of a group's tracked values may arrive apart from its count. */
  private isEmpty(group: Row): boolean {
    const holdsValues = ({ slot }: Tracker): boolean =>
      slot.kind === 'count'
        ? group[slot.index] !== 0
        : !slot.distinct && group[slot.index] !== null;
    return group[0] === 0 && !this.trackers.some(holdsValues);
  }

  flush(): void {
    for (const [key, { group, keys, shown }] of this.touched) {
      if (keys.length > 0 && this.isEmpty(group)) this.groups.delete(key);
      else this.groups.put(key, group);
      const current = this.rowOf(group, keys, 1);
      if (shown) this.output.push(shown);
      if (current) this.output.push(current);
    }
    this.touched.clear();
    this.output.flush();
  }
}
