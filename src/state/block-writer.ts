import { ByteWriter } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { Block, BLOCK_BYTES_MAX } from './block.js';
import type { BlockStore, StoredBlock } from './block-store.js';
import { keyAfter } from './table.js';

/** A run of new entries is cut here, which leaves room for a few more. */
const BLOCK_BYTES_FILLED = 3600;
/** What is left of a block below this size joins the next. */
const BLOCK_BYTES_MIN = 512;

/** Merges one table's changes into its blocks. Each block that they touch is read and written once. */
export class BlockWriter {
  /** The entries that are settled, and in no stored block yet. */
  private readonly out = new ByteWriter();
  private open?: StoredBlock;
  /** The first of the open block's entries that has not been dealt with. */
  private next = 0;

  constructor(private readonly blocks: BlockStore) {}

  /** Keys must rise. A null value deletes. */
  write(key: Key, value: DataView | null, start: number, end: number): void {
    const { out } = this;
    while (this.open && key > this.open.bound) this.close(this.open);
    const { block } = (this.open ??= this.blocks.find(key));
    const index = block.seek(key, this.next);
    this.keepUntil(block, index);
    if (block.has(index, key)) this.next++;
    if (!value) return;
    out.varint(key.length);
    out.latin1(key);
    out.varint(end - start);
    out.appendWords(value, start, end);
    while (out.length > 2 * BLOCK_BYTES_MAX && this.cut(BLOCK_BYTES_FILLED));
  }

  finish(): void {
    while (this.open) this.close(this.open);
  }

  private keepUntil(block: Block, index: number): void {
    if (index > this.next)
      this.out.append(block.bytes, block.starts[this.next], block.starts[index]);
    this.next = index;
  }

  /** May open the next block, to take what is left. */
  private close(open: StoredBlock): void {
    const { out, blocks } = this;
    this.keepUntil(open.block, open.block.count);
    this.open = undefined;
    this.next = 0;
    while (out.length > BLOCK_BYTES_MAX && this.cut(Math.min(out.length / 2, BLOCK_BYTES_FILLED)));
    if (out.length >= BLOCK_BYTES_MIN || (out.length > 0 && open.bound === KEY_END)) {
      blocks.put(open, out.bytes, out.length);
      out.reset();
      return;
    }
    blocks.delete(open);
    if (out.length > 0) this.open = blocks.find(keyAfter(open.bound));
  }

  /** Stores the first entries as a new block of about this size, unless there is only one. */
  private cut(bytes: number): boolean {
    const { out } = this;
    const settled = new Block(out.view(), 0);
    if (settled.count === 1) return false;
    const count = Math.max(
      1,
      settled.starts.findLastIndex((start) => start <= bytes),
    );
    const end = settled.starts[count];
    this.blocks.put({ isStored: false, bound: settled.keyAt(count - 1) }, out.bytes, end);
    out.bytes.copyWithin(0, end, out.length);
    out.length -= end;
    return true;
  }
}
