/** Entries of one table in key order, as one run of bytes: a key and a value, each after its length. */
import { ByteReader, latin1Text } from '../values/bytes.js';
import type { Key } from '../values/key.js';

/** With its key it fits one page of SQLite's. Only a block of one entry is larger. */
export const BLOCK_BYTES_MAX = 3950;
/** What a block costs in memory besides its bytes. */
const BLOCK_OVERHEAD = 400;
const ENTRY_OVERHEAD = 8;

export class Block {
  /** Where each entry starts, and then where the last one ends. */
  readonly starts: number[] = [];
  private readonly input: ByteReader;

  constructor(
    readonly bytes: Buffer,
    start: number,
    end = bytes.length,
  ) {
    this.input = new ByteReader(bytes);
    this.index(start, end);
  }

  /** Takes other entries into the same memory, which they must fit. */
  refill(entries: Buffer, length: number): void {
    entries.copy(this.bytes, 0, 0, length);
    this.index(0, length);
  }

  private index(start: number, end: number): void {
    const { input, starts } = this;
    let count = 0;
    for (input.at = start; input.at < end; input.skipCounted()) {
      starts[count++] = input.at;
      input.skipCounted();
    }
    starts[count] = end;
    starts.length = count + 1;
  }

  get count(): number {
    return this.starts.length - 1;
  }

  get cost(): number {
    return BLOCK_OVERHEAD + ENTRY_OVERHEAD * this.count + this.bytes.length;
  }

  /** The first entry from `low` on whose key is not below this one, or else `count`. */
  seek(key: Key, low = 0): number {
    for (let high = this.count; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.compare(middle, key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  has(index: number, key: Key): boolean {
    return index < this.count && this.compare(index, key) === 0;
  }

  /** Below zero if the entry's key is the lower one. */
  private compare(index: number, key: Key): number {
    const { bytes, input } = this;
    input.at = this.starts[index];
    const length = input.varint();
    const { at } = input;
    for (let i = 0, shared = Math.min(length, key.length); i < shared; i++) {
      const order = bytes[at + i] - key.charCodeAt(i);
      if (order !== 0) return order;
    }
    return length - key.length;
  }

  keyAt(index: number): Key {
    const { input } = this;
    input.at = this.starts[index];
    const length = input.varint();
    return latin1Text(this.bytes, input.at, input.at + length);
  }

  /** Valid until the next call of any method. */
  valueAt(index: number): ByteReader {
    const { input } = this;
    input.at = this.starts[index];
    input.skipCounted();
    input.varint();
    input.end = this.starts[index + 1];
    return input;
  }
}
