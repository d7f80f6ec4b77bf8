import type { Key } from '../values/key.js';

/**
 * A Bloom filter of a fixed size. It never denies a key that was added. As it fills it denies fewer of
 * the others, and in the end none.
 */
export class KeyFilter {
  private readonly words: Int32Array;

  constructor(bytes: number) {
    this.words = new Int32Array(Math.max(1, Math.floor(bytes / 4)));
  }

  add(key: Key): void {
    const hash = hashOf(key);
    this.words[hash % this.words.length] |= bitsOf(hash);
  }

  mayHave(key: Key): boolean {
    const hash = hashOf(key);
    const bits = bitsOf(hash);
    return (this.words[hash % this.words.length] & bits) === bits;
  }
}

/** FNV-1a, with its high bits folded in. It is not negative. */
function hashOf(key: Key): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 15)) & 0x7fffffff;
}

/** Three bits of one word, so that a look costs one cache miss. */
function bitsOf(hash: number): number {
  const mixed = Math.imul(hash, 0x9e3779b1);
  return (1 << (mixed >>> 27)) | (1 << (mixed >>> 22)) | (1 << (mixed >>> 17));
}
