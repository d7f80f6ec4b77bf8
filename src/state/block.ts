/**
 * Entries of one table in key order, as one run of bytes: a key and a value, each after its length.
 * Among changes, a value with no bytes is a deletion.
 */
import { ByteReader, latin1Text, newView } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { KeyBytes } from './key-bytes.js';

/** With its key it fits one page of SQLite's. Only a block of one entry is larger. */
export const BLOCK_BYTES_MAX = 3950;
/** What a block costs in memory besides its bytes. */
const BLOCK_OVERHEAD = 400;
const ENTRY_OVERHEAD = 8;

export class Block {
  /** Where each entry starts, and then where the last one ends. */
  readonly starts: number[] = [];
  readonly words: DataView;
  private readonly input: ByteReader;
  private readonly key: KeyBytes;

  constructor(
    readonly bytes: Buffer,
    start: number,
    end = bytes.length,
  ) {
    this.words = newView(bytes);
    this.input = new ByteReader(bytes);
    this.key = new KeyBytes(this.words);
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
  seek(key: KeyBytes, low = 0): number {
    for (let high = this.count; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.keyBytesAt(middle).compare(key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Below zero if the entry's key is the lower one. The place after the last entry is above all. */
  compareAt(index: number, key: KeyBytes): number {
    return index < this.count ? this.keyBytesAt(index).compare(key) : 1;
  }

  /** Valid until the next call of any method. */
  keyBytesAt(index: number): KeyBytes {
    const { input, key } = this;
    input.at = this.starts[index];
    key.length = input.varint();
    key.start = input.at;
    return key;
  }

  keyAt(index: number): Key {
    const { start, length } = this.keyBytesAt(index);
    return latin1Text(this.bytes, start, start + length);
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
