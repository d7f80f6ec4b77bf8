import type { Key } from '../values/key.js';

const CHUNK_KEYS_MAX = 256;

/** The first position whose key, as `keyAt` gives it, is not below `key`. */
function lowerBound(length: number, key: Key, keyAt: (index: number) => Key): number {
  let low = 0;
  for (let high = length; low < high;) {
    const middle = (low + high) >>> 1;
    if (keyAt(middle) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A set of keys that is put in order only when a range is asked for. Many tables never ask. */
export class SortedKeys {
  private readonly unsorted = new Set<Key>();
  /** Each is sorted and not empty, and lies wholly before the next. */
  private chunks: Key[][] = [];

  /** For a key that is not in the set. */
  add(key: Key): void {
    this.unsorted.add(key);
  }

  /** For a key that is in the set. */
  delete(key: Key): void {
    if (this.unsorted.size > 0 && this.unsorted.delete(key)) return;
    const [index, at] = this.locate(key);
    const chunk = this.chunks[index];
    if (chunk.length === 1) this.chunks.splice(index, 1);
    else if (at === 0) chunk.shift();
    else chunk.splice(at, 1);
  }

  clear(): void {
    this.unsorted.clear();
    this.chunks = [];
  }

  range(from: Key, to: Key, limit: number): Key[] {
    this.sort();
    const keys: Key[] = [];
    for (let [index, at] = this.locate(from); index < this.chunks.length; index++, at = 0) {
      for (const chunk = this.chunks[index]; at < chunk.length; at++) {
        if (keys.length === limit || chunk[at] >= to) return keys;
        keys.push(chunk[at]);
      }
    }
    return keys;
  }

  /** Where the key is or would go. Beyond the last key, that is the end of the last chunk. */
  private locate(key: Key): [chunk: number, position: number] {
    const { chunks } = this;
    if (chunks.length === 0) return [0, 0];
    const first = chunks[0];
    if (key === first[0]) return [0, 0];
    const index = lowerBound(chunks.length - 1, key, (i) => chunks[i][chunks[i].length - 1]);
    const chunk = chunks[index];
    return [index, lowerBound(chunk.length, key, (i) => chunk[i])];
  }

  private sort(): void {
    if (this.unsorted.size === 0) return;
    const { chunks } = this;
    for (const key of [...this.unsorted].sort()) {
      const last = chunks.at(-1);
      if (!last || key > last[last.length - 1]) {
        if (last && last.length < CHUNK_KEYS_MAX) last.push(key);
        else chunks.push([key]);
        continue;
      }
      const [index, at] = this.locate(key);
      const chunk = chunks[index];
      chunk.splice(at, 0, key);
      if (chunk.length > CHUNK_KEYS_MAX)
        chunks.splice(index + 1, 0, chunk.splice(CHUNK_KEYS_MAX / 2));
    }
    this.unsorted.clear();
  }
}
