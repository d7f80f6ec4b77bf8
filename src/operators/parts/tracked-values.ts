import type { Accumulating, Stateful } from '../../plan/stages.js';
import { entriesOf, ROW_CODEC, type StateTable, type Tables } from '../../state/table.js';
import { ASCENDING, DESCENDING, type Key, KEY_END, valueKey } from '../../values/key.js';
import { compareValues, type Row, type Value } from '../../values/value.js';
import type { Budget } from '../operator.js';
import { type AccumulatorCode, sharingSlots, type TrackedSlot } from './accumulators.js';
import { deleteRange } from './agenda.js';
import { listOf } from './value-lists.js';

/** The slots that share a table. A MIN or MAX has its own. */
class Tracker {
  /** Where each slot's count is in the table's rows. Any other is of a slot that was removed. */
  readonly places: readonly number[];
  readonly keyOf: (value: Value) => Key;
  /** What `count` is to add for each slot. */
  readonly weights: number[];

  constructor(
    readonly slots: readonly TrackedSlot[],
    /** From the group's key and a value, to the value and a count per slot. For MAX the highest is first. */
    readonly counts: StateTable<Row>,
  ) {
    this.places = slots.map(({ sharedValues }) => 1 + (sharedValues?.place ?? 0));
    this.keyOf = valueKey(slots[0].type, slots[0].kind === 'max' ? DESCENDING : ASCENDING);
    this.weights = slots.map(() => 0);
  }
}

const countAt = (entry: Row, place: number): number =>
  place < entry.length ? (entry[place] as number) : 0;

/** Counts each value of the slots that need it, and keeps those slots of a group up to date. */
export class TrackedValues {
  private readonly trackers: readonly Tracker[];

  constructor(
    { table, slots }: Stateful & Accumulating,
    private readonly code: AccumulatorCode,
    tables: Tables,
  ) {
    this.trackers = [...sharingSlots(slots)].map(
      ([id, sharers]) => new Tracker(sharers, tables.table(`${table}.${id}`, ROW_CODEC)),
    );
  }

  /** Takes an input row. */
  addRow(groupKey: Key, group: Row, row: Row, weight: number): void {
    for (const tracker of this.trackers) {
      const { slots, weights } = tracker;
      let value: Value = null;
      for (let i = 0; i < slots.length; i++) {
        const own = row[slots[i].argument as number];
        weights[i] = own === null ? 0 : weight;
        value ??= own;
      }
      if (value !== null && this.count(tracker, groupKey, group, value))
        this.findExtreme(tracker, groupKey, group);
    }
  }

  /** Takes a row from `Partial`. */
  addLists(groupKey: Key, group: Row, row: Row): void {
    for (const tracker of this.trackers) {
      const lists = tracker.slots.map((slot) => listOf(row, slot));
      if (this.countLists(tracker, groupKey, group, lists))
        this.findExtreme(tracker, groupKey, group);
    }
  }

  /** A value that is next in several lists is looked up once. */
  private countLists(
    tracker: Tracker,
    groupKey: Key,
    group: Row,
    lists: readonly (readonly Value[])[],
  ): boolean {
    const next = lists.map(() => 0);
    let lostExtreme = false;
    for (let lead = 0; lead < lists.length; lead++) {
      while (next[lead] < lists[lead].length) {
        const value = lists[lead][next[lead]];
        for (let i = 0; i < lists.length; i++) {
          const has = i === lead || (next[i] < lists[i].length && lists[i][next[i]] === value);
          tracker.weights[i] = has ? (lists[i][next[i] + 1] as number) : 0;
          if (has) next[i] += 2;
        }
        if (this.count(tracker, groupKey, group, value)) lostExtreme = true;
      }
    }
    return lostExtreme;
  }

  /** Moves all the values of another group to this one. */
  absorb(groupKey: Key, group: Row, otherKey: Key): void {
    for (const tracker of this.trackers) {
      const { counts, places, weights } = tracker;
      for (const [key, entry] of entriesOf(counts, otherKey, otherKey + KEY_END)) {
        counts.delete(key);
        places.forEach((place, i) => (weights[i] = countAt(entry, place)));
        this.count(tracker, groupKey, group, entry[0]);
      }
    }
  }

  /** The lists of a group's values may arrive apart from its count. */
  holdsAny(groupKey: Key): boolean {
    return this.trackers.some(
      ({ counts }) => counts.scan(groupKey, groupKey + KEY_END, 1).length > 0,
    );
  }

  /** For the groups with keys in a range. Says whether that was all. */
  purge(from: Key, to: Key, budget: Budget): boolean {
    return this.trackers.every(({ counts }) => deleteRange(counts, from, to, budget));
  }

  /** Adds the tracker's weights to a value's counts. Says whether the group has lost its MIN or MAX. */
  private count(
    { slots, counts, places, keyOf, weights }: Tracker,
    groupKey: Key,
    group: Row,
    value: Value,
  ): boolean {
    const key = groupKey + keyOf(value);
    const known = counts.get(key);
    const entry = known ?? [value, ...places.map(() => 0)];
    let [isChanged, lostExtreme] = [false, false];
    for (let i = 0; i < slots.length; i++) {
      const before = countAt(entry, places[i]);
      // Only a value that a TTL has taken can be retracted without being there.
      const after = Math.max(0, before + weights[i]);
      if (after === before || (before > 0 && slots[i].onlyInserts)) continue;
      while (entry.length < places[i]) entry.push(0);
      entry[places[i]] = after;
      isChanged = true;
      if (before === 0) this.enter(slots[i], group, value);
      else if (after === 0) lostExtreme = this.leave(slots[i], group, value);
    }
    if (!isChanged) return false;
    if (places.some((place) => countAt(entry, place) !== 0)) counts.put(key, entry);
    else counts.delete(key);
    return lostExtreme;
  }

  private enter({ distinct, index, kind }: TrackedSlot, group: Row, value: Value): void {
    if (distinct) return this.code.addDistinct(group, index, value, 1);
    const extreme = group[index];
    if (extreme === null || (kind === 'max' ? -1 : 1) * compareValues(value, extreme) < 0)
      group[index] = value;
  }

  /** Says whether it was the group's MIN or MAX. */
  private leave({ distinct, index }: TrackedSlot, group: Row, value: Value): boolean {
    if (distinct) this.code.addDistinct(group, index, value, -1);
    return !distinct && group[index] !== null && compareValues(value, group[index]) === 0;
  }

  private findExtreme(
    { slots: [{ index }], counts, keyOf }: Tracker,
    groupKey: Key,
    group: Row,
  ): void {
    const next = counts.scan(groupKey + keyOf(group[index]), groupKey + KEY_END, 1).at(0);
    group[index] = next ? next[1][0] : null;
  }
}
