import { type Codec, keyAfter, type StateTable, type Tables } from '../../state/table.js';
import { type Key, KEY_END } from '../../values/key.js';
import type { Budget } from '../operator.js';

const PAGE_ENTRIES = 256;

/** A table that is worked off from its lowest key. Finding that nothing is due mostly costs no read. */
export class Agenda<V> {
  /** Read and change entries here, but add them with `add` or `insert`. */
  readonly table: StateTable<V>;
  /** There is no entry below it. Starting there also passes over those that were deleted. */
  private floor: Key = '';

  constructor(tables: Tables, name: string, codec: Codec<V>) {
    this.table = tables.table(name, codec);
  }

  add(key: Key, value: V): void {
    this.table.put(key, value);
    if (key < this.floor) this.floor = key;
  }

  /** As `StateTable.insert`. */
  insert(key: Key, value: V): void {
    this.table.insert(key, value);
    if (key < this.floor) this.floor = key;
  }

  /**
   * Visits the entries below `before` in order, and deletes each that `visit` is done with. Says whether
   * that was all of them. `visit` may add entries, and may be shown one that it has deleted itself.
   */
  work(before: Key, budget: Budget, visit: (value: V, key: Key) => boolean): boolean {
    while (this.floor < before) {
      // With one more than is due, it learns how long it need not look again.
      const page = this.table.scan(this.floor, KEY_END, PAGE_ENTRIES);
      this.floor = page.length < PAGE_ENTRIES ? KEY_END : keyAfter(page[page.length - 1][0]);
      for (const [key, value] of page) {
        if (key < before && budget.spend() && visit(value, key)) {
          this.table.delete(key);
          continue;
        }
        if (key < this.floor) this.floor = key;
        if (key < before) return false;
        break;
      }
    }
    return true;
  }
}

/** Deletes the entries of a range, and says whether that was all of them. */
export function deleteRange<V>(table: StateTable<V>, from: Key, to: Key, budget: Budget): boolean {
  while (budget.left > 0) {
    const page = table.scan(from, to, PAGE_ENTRIES);
    for (const [key] of page) table.delete(key);
    budget.left -= page.length;
    if (page.length < PAGE_ENTRIES) return true;
    from = keyAfter(page[page.length - 1][0]);
  }
  return false;
}
