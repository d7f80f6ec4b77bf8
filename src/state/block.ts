/** Entries of one table in key order, as one run of bytes: a key and a value, each after its length. */
import { ByteReader, type ByteWriter, latin1Text } from '../values/bytes.js';
import type { Key } from '../values/key.js';

export function writeEntry(out: ByteWriter, key: Key, value: DataView, length: number): void {
  out.varint(key.length);
  out.latin1(key);
  out.varint(length);
  out.appendWords(value, 0, length);
}

export class Block {
  /** Where each entry starts, and then where the last one ends. */
  readonly starts: number[] = [];
  private readonly input: ByteReader;

  constructor(
    readonly bytes: Buffer,
    start: number,
  ) {
    const input = (this.input = new ByteReader(bytes, start));
    while (!input.done) {
      this.starts.push(input.at);
      input.skipCounted();
      input.skipCounted();
    }
    this.starts.push(bytes.length);
  }

  get count(): number {
    return this.starts.length - 1;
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
  compare(index: number, key: Key): number {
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
