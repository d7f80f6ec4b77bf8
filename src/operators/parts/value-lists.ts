/** How the values of a tracked slot cross a shuffle: in their group's row, as [value, weight, ...]. */
import { valueKey } from '../../values/key.js';
import { isPrimitive } from '../../values/types.js';
import type { Row, Value } from '../../values/value.js';
import type { TrackedSlot } from './accumulators.js';
import { type Batcher, Change } from '../operator.js';

/** A longer list is spread over several rows, so that each fits a record. */
const LIST_BYTES_MAX = 32_768;

/** Gathers each value's net weight, per group. */
export class ValueLists {
  size = 0;
  private readonly groups = new Map<Change, Map<Value, { value: Value; weight: number }>>();
  private readonly identityOf: (value: Value) => Value;

  constructor(
    private readonly slot: TrackedSlot,
    private readonly emptyGroup: Row,
  ) {
    this.identityOf = isPrimitive(slot.type) ? (value): Value => value : valueKey(slot.type);
  }

  add(group: Change, { row, weight }: Change): void {
    const value = row[this.slot.argument as number];
    if (value === null) return;
    let values = this.groups.get(group);
    if (!values) {
      values = new Map();
      this.groups.set(group, values);
    }
    const identity = this.identityOf(value);
    const known = values.get(identity);
    if (known) {
      known.weight += weight;
    } else {
      values.set(identity, { value, weight });
      this.size++;
    }
  }

  /** Puts the lists into their groups' rows. What does not fit goes to `overflow`, in rows of its own. */
  flush(overflow: Batcher): void {
    const { slot, emptyGroup } = this;
    for (const [group, values] of this.groups) {
      let list: Value[] = [];
      let bytes = 0;
      for (const [identity, { value, weight }] of values) {
        if (bytes >= LIST_BYTES_MAX) {
          const row = [...emptyGroup.with(slot.index, list), ...group.row.slice(emptyGroup.length)];
          overflow.push(new Change(row, 1, group.time));
          list = [];
          bytes = 0;
        }
        if (weight !== 0) list.push(value, weight);
        bytes += typeof identity === 'string' ? identity.length + 8 : 16;
      }
      group.row[slot.index] = list;
    }
    this.groups.clear();
    this.size = 0;
  }
}

export function forEachListed(
  row: Row,
  { index }: TrackedSlot,
  visit: (value: Value, weight: number) => void,
): void {
  const list = row[index];
  if (!Array.isArray(list)) return;
  for (let i = 0; i < list.length; i += 2) visit(list[i] as Value, list[i + 1] as number);
}
