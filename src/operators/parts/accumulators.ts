/** What the aggregating operators share. A group's row starts with one value per accumulator. */
import type { AccumulatorSlot } from '../../plan/stages.js';
import { readValue, writeValue } from '../../values/binary.js';
import type { ByteReader, ByteWriter } from '../../values/bytes.js';
import type { Row, Value } from '../../values/value.js';

/** Generated per aggregation. Slots that track their values are left to the operators. */
export interface AccumulatorCode {
  /** Gives what `index` holds for the keys at the start of `row`, making it if need be. */
  find<G>(index: Map<unknown, unknown>, row: Row, make: (row: Row) => G): G;
  /** Takes an input row into a group. If a user's aggregate throws, so does this, and nothing has changed. */
  add(group: Row, row: Row, weight: number): void;
  /** Takes another group into a group. It throws only for a group that is one row. */
  merge(group: Row, other: Row): void;
  /** A value has entered (1) or left (-1) the set that a DISTINCT slot is over. */
  addDistinct(group: Row, slot: number, value: Value, weight: number): void;
  /** Some accumulators are changed in place, so a group that is kept and also passed on needs this. */
  copy(group: Row): Row;
}

/** A slot that tracks its values, with its place in the group's row. */
export interface TrackedSlot extends AccumulatorSlot {
  readonly index: number;
}

export function trackedSlots(slots: readonly AccumulatorSlot[]): TrackedSlot[] {
  return slots.flatMap((slot, index) => (slot.tracksValues ? { ...slot, index } : []));
}

/** The tracked slots, by the id of the table that has their values. */
export function sharingSlots(slots: readonly AccumulatorSlot[]): Map<number, TrackedSlot[]> {
  const byTable = new Map<number, TrackedSlot[]>();
  for (const slot of trackedSlots(slots)) {
    const id = slot.sharedValues?.tableOf ?? slot.id;
    byTable.set(id, [...(byTable.get(id) ?? []), slot]);
  }
  return byTable;
}

function initialValue({ kind }: AccumulatorSlot): Value {
  return kind === 'count' || kind === 'sum' ? 0 : null;
}

export function emptyGroup(slots: readonly AccumulatorSlot[]): Row {
  return slots.map(initialValue);
}

/** Stores each accumulator under its id, so that stored groups outlive a change of the list. */
export class GroupCodec {
  private readonly indexById: ReadonlyMap<number, number>;

  constructor(private readonly slots: readonly AccumulatorSlot[]) {
    this.indexById = new Map(slots.map(({ id }, index) => [id, index]));
  }

  write(out: ByteWriter, group: Row): void {
    const { slots } = this;
    out.varint(slots.length);
    for (let i = 0; i < slots.length; i++) {
      out.varint(slots[i].id);
      writeValue(out, group[i]);
    }
    for (let i = slots.length; i < group.length; i++) writeValue(out, group[i]);
  }

  read(input: ByteReader): Row {
    const group = emptyGroup(this.slots);
    for (let count = input.varint(); count > 0; count--) {
      const index = this.indexById.get(input.varint());
      const value = readValue(input);
      if (index !== undefined) group[index] = value;
    }
    while (!input.done) group.push(readValue(input));
    return group;
  }
}
