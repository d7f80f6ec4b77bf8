/** How the values of a tracked slot cross a shuffle: in their group's row, as [value, weight, ...]. */
import { type Key, valueKey } from '../../values/key.js';
import { isPrimitive } from '../../values/types.js';
import type { Row, Value } from '../../values/value.js';
import { type Batcher, Change } from '../operator.js';
import type { TrackedSlot } from './accumulators.js';

/** A longer list is spread over several rows, so that each fits a record. */
const LIST_BYTES_MAX = 32_768;

const NO_VALUES: readonly Value[] = [];

/** One group's values by their identities, each with its number among the values of all groups. */
type Places = Map<Value, number>;

/** Gathers each value's net weight, per group, for slots that share their values. Their lists are in one order. */
export class ValueLists {
  size = 0;
  private groups = new Map<Change, Places>();
  private lastGroup?: Change;
  private lastPlaces: Places = new Map();
  /** Per value, a weight for each slot. It outlasts a flush, since growing it again would cost more than filling it. */
  private weights = new Int32Array(0);
  /** Only of values that are not their own identities. */
  private values: Value[] = [];
  private readonly columns: readonly number[];
  private readonly keyOf?: (value: Value) => Key;

  constructor(
    private readonly slots: readonly TrackedSlot[],
    private readonly emptyGroup: Row,
  ) {
    this.columns = slots.map(({ argument }) => argument as number);
    if (!isPrimitive(slots[0].type)) this.keyOf = valueKey(slots[0].type);
  }

  add(group: Change, { row, weight }: Change): void {
    const { columns } = this;
    let place: number | undefined;
    for (let i = 0; i < columns.length; i++) {
      const value = row[columns[i]];
      if (value === null) continue;
      place ??= this.placeOf(group, value);
      this.weights[place * columns.length + i] += weight;
    }
  }

  private turnTo(group: Change): void {
    let places = this.groups.get(group);
    if (!places) this.groups.set(group, (places = new Map<Value, number>()));
    this.lastGroup = group;
    this.lastPlaces = places;
  }

  private placeOf(group: Change, value: Value): number {
    if (group !== this.lastGroup) this.turnTo(group);
    const identity = this.keyOf ? this.keyOf(value) : value;
    const known = this.lastPlaces.get(identity);
    if (known !== undefined) return known;
    this.lastPlaces.set(identity, this.size);
    if (this.keyOf) this.values.push(value);
    const needed = ++this.size * this.columns.length;
    if (needed > this.weights.length) {
      const larger = new Int32Array(2 * needed);
      larger.set(this.weights);
      this.weights = larger;
    }
    return this.size - 1;
  }

  /** Puts the lists into their groups' rows. What does not fit goes to `overflow`, in rows of its own. */
  flush(overflow: Batcher): void {
    for (const [group, places] of this.groups) this.fill(group, places, overflow);
    this.weights.fill(0, 0, this.size * this.columns.length);
    this.values = [];
    this.groups = new Map();
    this.lastGroup = undefined;
    this.size = 0;
  }

  private fill(group: Change, places: Places, overflow: Batcher): void {
    const { slots, emptyGroup } = this;
    let lists = this.startLists(group.row);
    let bytes = 0;
    for (const [identity, place] of places) {
      if (bytes >= LIST_BYTES_MAX) {
        const row = [...emptyGroup, ...group.row.slice(emptyGroup.length)];
        for (const { index } of slots) row[index] = group.row[index];
        overflow.push(new Change(row, 1, group.time));
        lists = this.startLists(group.row);
        bytes = 0;
      }
      const value = this.keyOf ? this.values[place] : identity;
      for (let i = 0; i < lists.length; i++) {
        const weight = this.weights[place * lists.length + i];
        if (weight === 0) continue;
        lists[i].push(value, weight);
        bytes += typeof identity === 'string' ? identity.length + 8 : 16;
      }
    }
  }

  private startLists(row: Row): Value[][] {
    return this.slots.map(({ index }) => (row[index] = []));
  }
}

export function listOf(row: Row, { index }: TrackedSlot): readonly Value[] {
  const list = row[index];
  return Array.isArray(list) ? (list as Value[]) : NO_VALUES;
}
