import type { Key } from '../values/key.js';

const CHUNK_ENTRIES_MAX = 128;
/** The `place` of an entry that is in a chunk. */
const SORTED = -1;

export interface Placed {
  readonly key: Key;
  /** For `SortedEntries` alone: where it is among those that are not sorted yet. */
  place: number;
}

/** The first position whose item's key is not below `key`. */
export function lowerBound<T>(items: readonly T[], key: Key, keyOf: (item: T) => Key): number {
  let low = 0;
  for (let high = items.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (keyOf(items[middle]) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const byKey = (a: Placed, b: Placed): number => (a.key < b.key ? -1 : 1);

const keyOf = ({ key }: Placed): Key => key;
const lastKeyOf = (chunk: readonly Placed[]): Key => chunk[chunk.length - 1].key;

/** A set of entries that is put in order only when a range is asked for. Many tables never ask. */
export class SortedEntries<E extends Placed> {
  private unsorted: E[] = [];
  /** Each is sorted and not empty, and lies wholly before the next. */
  private chunks: E[][] = [];

  /** For an entry that is not in the set. */
  add(entry: E): void {
    entry.place = this.unsorted.push(entry) - 1;
  }

  /** For an entry that is in the set. */
  delete(entry: E): void {
    if (entry.place !== SORTED) {
      const last = this.unsorted.pop() as E;
      if (last !== entry) this.unsorted[(last.place = entry.place)] = last;
      return;
    }
    // Most tables are worked off from their lowest key.
    const index = this.chunks[0][0] === entry ? 0 : this.chunkOf(entry.key);
    const chunk = this.chunks[index];
    if (chunk.length === 1) this.chunks.splice(index, 1);
    else if (chunk[0] === entry) chunk.shift();
    else chunk.splice(chunk.indexOf(entry), 1);
  }

  clear(): void {
    this.unsorted = [];
    this.chunks = [];
  }

  range(from: Key, to: Key, limit: number): E[] {
    if (this.unsorted.length > 0) this.sort();
    const { chunks } = this;
    const found: E[] = [];
    let index = this.chunkOf(from);
    let at = index < chunks.length ? lowerBound(chunks[index], from, keyOf) : 0;
    for (; index < chunks.length; index++, at = 0) {
      for (const chunk = chunks[index]; at < chunk.length; at++) {
        if (found.length === limit || chunk[at].key >= to) return found;
        found.push(chunk[at]);
      }
    }
    return found;
  }

  /** The first chunk that does not lie wholly below the key. */
  private chunkOf(key: Key): number {
    return lowerBound(this.chunks, key, lastKeyOf);
  }

  private sort(): void {
    const { chunks } = this;
    for (const entry of this.unsorted.sort(byKey)) {
      entry.place = SORTED;
      const last = chunks.at(-1);
      if (!last || entry.key > lastKeyOf(last)) {
        if (last && last.length < CHUNK_ENTRIES_MAX) last.push(entry);
        else chunks.push([entry]);
        continue;
      }
      const index = this.chunkOf(entry.key);
      const chunk = chunks[index];
      chunk.splice(lowerBound(chunk, entry.key, keyOf), 0, entry);
      if (chunk.length > CHUNK_ENTRIES_MAX)
        chunks.splice(index + 1, 0, chunk.splice(CHUNK_ENTRIES_MAX / 2));
    }
    this.unsorted = [];
  }
}
