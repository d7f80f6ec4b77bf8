import type { ByteReader } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { BEYOND_ALL, type BlockSource } from './block-store.js';
import { keyBytesMaker } from './key-bytes.js';
import { keyAfter } from './table.js';

const bytesOf = keyBytesMaker();

/** Walks the entries with keys in [from, to), in order. */
export class BlockCursor {
  /** Undefined after the last. */
  key?: Key;
  private current = BEYOND_ALL;
  private index = 0;
  private end = 0;

  constructor(
    private readonly blocks: BlockSource,
    from: Key,
    private readonly to: Key,
  ) {
    this.enter(from);
    this.settle();
  }

  /** Valid until its block is next used. */
  get value(): ByteReader {
    return this.current.block.valueAt(this.index);
  }

  next(): void {
    this.index++;
    this.settle();
  }

  private enter(from: Key): void {
    const { block, bound } = (this.current = this.blocks.find(from));
    this.index = block.seek(bytesOf(from));
    this.end = bound < this.to ? block.count : block.seek(bytesOf(this.to), this.index);
  }

  private settle(): void {
    while (
      this.index === this.end &&
      this.current.bound < this.to &&
      this.current.bound !== KEY_END
    )
      this.enter(keyAfter(this.current.bound));
    this.key = this.index < this.end ? this.current.block.keyAt(this.index) : undefined;
  }
}
