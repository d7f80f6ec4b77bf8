import type { Accumulating, Stateful } from '../../plan/stages.js';
import { entriesOf, ROW_CODEC, type StateTable, type Tables } from '../../state/table.js';
import { ASCENDING, DESCENDING, type Key, KEY_END, valueKey } from '../../values/key.js';
import { compareValues, type Row, type Value } from '../../values/value.js';
import type { Budget } from '../operator.js';
import { type AccumulatorCode, type TrackedSlot, trackedSlots } from './accumulators.js';
import { deleteRange } from './agenda.js';
import { forEachListed } from './value-lists.js';

interface Tracker {
  readonly slot: TrackedSlot;
  /** From the group's key and a value, to the value and a count per slot that shares the table. For MAX the highest is first. */
  readonly counts: StateTable<Row>;
  /** Where its own count is in those rows, and where all are. Any other is of a slot that was removed. */
  readonly place: number;
  readonly places: readonly number[];
  readonly keyOf: (value: Value) => Key;
}

const countAt = (entry: Row, place: number): number => (entry.at(place) ?? 0) as number;

/** Counts each value of the slots that need it, and keeps those slots of a group up to date. */
export class TrackedValues {
  private readonly trackers: readonly Tracker[];
  private readonly tables: readonly StateTable<Row>[];

  constructor(
    { table, slots }: Stateful & Accumulating,
    private readonly code: AccumulatorCode,
    tables: Tables,
  ) {
    const tracked = trackedSlots(slots);
    const tableIdOf = ({ id, sharedValues }: TrackedSlot): number => sharedValues?.tableOf ?? id;
    const placeOf = ({ sharedValues }: TrackedSlot): number => 1 + (sharedValues?.place ?? 0);
    const byId = new Map(
      [...new Set(tracked.map(tableIdOf))].map((id) => [
        id,
        tables.table(`${table}.${id}`, ROW_CODEC),
      ]),
    );
    this.tables = [...byId.values()];
    this.trackers = tracked.map((slot) => ({
      slot,
      counts: byId.get(tableIdOf(slot)) as StateTable<Row>,
      place: placeOf(slot),
      places: tracked.filter((other) => tableIdOf(other) === tableIdOf(slot)).map(placeOf),
      keyOf: valueKey(slot.type, slot.kind === 'max' ? DESCENDING : ASCENDING),
    }));
  }

  /** Takes an input row. */
  addRow(groupKey: Key, group: Row, row: Row, weight: number): void {
    for (const tracker of this.trackers) {
      const value = row[tracker.slot.argument as number];
      if (value !== null && this.count(tracker, groupKey, group, value, weight))
        this.findExtreme(tracker, groupKey, group);
    }
  }

  /** Takes a row from `Partial`. */
  addLists(groupKey: Key, group: Row, row: Row): void {
    for (const tracker of this.trackers) {
      let lostExtreme = false as boolean;
      forEachListed(row, tracker.slot, (value, weight) => {
        if (this.count(tracker, groupKey, group, value, weight)) lostExtreme = true;
      });
      if (lostExtreme) this.findExtreme(tracker, groupKey, group);
    }
  }

  /** Moves all the values of another group to this one. */
  absorb(groupKey: Key, group: Row, otherKey: Key): void {
    for (const counts of this.tables) {
      const sharers = this.trackers.filter((tracker) => tracker.counts === counts);
      for (const [key, entry] of entriesOf(counts, otherKey, otherKey + KEY_END)) {
        counts.delete(key);
        for (const tracker of sharers)
          this.count(tracker, groupKey, group, entry[0], countAt(entry, tracker.place));
      }
    }
  }

  /** The lists of a group's values may arrive apart from its count. */
  holdsAny(groupKey: Key): boolean {
    return this.tables.some((counts) => counts.scan(groupKey, groupKey + KEY_END, 1).length > 0);
  }

  /** For the groups with keys in a range. Says whether that was all. */
  purge(from: Key, to: Key, budget: Budget): boolean {
    return this.tables.every((counts) => deleteRange(counts, from, to, budget));
  }

  /** Says whether the group has lost its MIN or MAX. */
  private count(
    { slot, counts, place, places, keyOf }: Tracker,
    groupKey: Key,
    group: Row,
    value: Value,
    weight: number,
  ): boolean {
    const key = groupKey + keyOf(value);
    const known = counts.get(key);
    const entry = known ?? [value, 0];
    const before = countAt(entry, place);
    // Only a value that a TTL has taken can be retracted without being there.
    const after = Math.max(0, before + weight);
    while (entry.length < place) entry.push(0);
    entry[place] = after;
    if (after > 0 || places.some((at) => countAt(entry, at) !== 0)) counts.put(key, entry);
    else if (known) counts.delete(key);
    if (before > 0 === after > 0) return false;
    if (slot.distinct) {
      this.code.addDistinct(group, slot.index, value, after > 0 ? 1 : -1);
      return false;
    }

    const extreme = group[slot.index];
    const order =
      extreme === null ? -1 : (slot.kind === 'max' ? -1 : 1) * compareValues(value, extreme);
    if (after > 0 && order < 0) group[slot.index] = value;
    return after === 0 && order === 0;
  }

  private findExtreme({ slot, counts, keyOf }: Tracker, groupKey: Key, group: Row): void {
    const next = counts.scan(groupKey + keyOf(group[slot.index]), groupKey + KEY_END, 1).at(0);
    group[slot.index] = next ? next[1][0] : null;
  }
}
