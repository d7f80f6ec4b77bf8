import { ByteWriter } from '../values/bytes.js';
import type { Key } from '../values/key.js';

/** A key as bytes, which compare four at a time. A string gives up its characters only one by one, and slowly. */
export class KeyBytes {
  start = 0;
  length = 0;

  constructor(public words: DataView) {}

  /** Below zero if this key is the lower one. */
  compare(other: KeyBytes): number {
    const { words, start } = this;
    const shared = Math.min(this.length, other.length);
    let i = 0;
    while (
      i + 4 <= shared &&
      words.getInt32(start + i, true) === other.words.getInt32(other.start + i, true)
    )
      i += 4;
    for (; i < shared; i++) {
      const order = words.getUint8(start + i) - other.words.getUint8(other.start + i);
      if (order !== 0) return order;
    }
    return this.length - other.length;
  }
}

/** Turns one key after another into bytes. Each result is valid until the next. */
export function keyBytesMaker(): (key: Key) => KeyBytes {
  const out = new ByteWriter();
  const made = new KeyBytes(out.words);
  return (key) => {
    out.reset().latin1(key);
    made.words = out.words;
    made.length = key.length;
    return made;
  };
}
