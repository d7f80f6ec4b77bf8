import type { StateEntry } from '../../state/table.js';
import type { Key } from '../../values/key.js';

export interface MergeSource<V> {
  /** Every key starts with a prefix of this length, which the order ignores. */
  readonly prefixLength: number;
  readonly entries: Iterator<StateEntry<V>, undefined>;
}

export interface MergeHead<V, S> {
  readonly source: S;
  key: Key;
  /** The key without its prefix. */
  suffix: Key;
  value: V;
}

/** Walks several sorted ranges as one, with a binary heap. */
export class Merge<V, S extends MergeSource<V>> {
  private readonly heap: MergeHead<V, S>[] = [];

  constructor(sources: readonly S[]) {
    for (const source of sources) {
      const entry = source.entries.next().value;
      if (!entry) continue;
      const [key, value] = entry;
      this.heap.push({ source, key, suffix: key.slice(source.prefixLength), value });
    }
    this.heap.sort((a, b) => (a.suffix < b.suffix ? -1 : Number(a.suffix > b.suffix)));
  }

  /** The lowest entry. `next` changes it in place. */
  get head(): MergeHead<V, S> | undefined {
    return this.heap.length > 0 ? this.heap[0] : undefined;
  }

  next(): void {
    const { heap } = this;
    let moved = heap[0];
    const entry = moved.source.entries.next().value;
    if (entry) {
      [moved.key, moved.value] = entry;
      moved.suffix = moved.key.slice(moved.source.prefixLength);
    } else {
      moved = heap.pop() as MergeHead<V, S>;
      if (heap.length === 0) return;
    }
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * child + 1) {
      if (child + 1 < heap.length && heap[child + 1].suffix < heap[child].suffix) child++;
      if (heap[child].suffix >= moved.suffix) break;
      heap[at] = heap[child];
    }
    heap[at] = moved;
  }
}
