import type { Bytes } from '../log/batch.js';
import { ByteWriter } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { Block, BLOCK_BYTES_MAX } from './block.js';
import type { BlockStore, StoredBlock } from './block-store.js';
import { keyBytesMaker } from './key-bytes.js';
import { keyAfter } from './table.js';

/** A run of new entries is cut here, which leaves room for a few more. */
const BLOCK_BYTES_FILLED = 3600;
/** What is left of a block below this size joins the next. */
const BLOCK_BYTES_MIN = 512;
const GATHERED_BYTES = 16_384;

/** Merges one table's changes into its blocks. Each block that they touch is read and written once. */
export class BlockWriter {
  /** The entries that are settled, and in no stored block yet. */
  private readonly out = new ByteWriter();
  /** The changes that are not merged yet. */
  private readonly gathered = new ByteWriter();
  private readonly bytesOf = keyBytesMaker();
  private open?: StoredBlock;
  private bound = this.bytesOf(KEY_END);
  /** The first of the open block's entries that has not been dealt with. */
  private next = 0;

  constructor(
    private readonly blocks: BlockStore,
    /** The blocks lie over others, whose entries a deletion has yet to hide. */
    private readonly keepsDeletions = false,
  ) {}

  /** Keys must rise from call to call. A null value deletes. */
  write(key: Key, value: Bytes | null): void {
    const { gathered } = this;
    gathered.varint(key.length);
    gathered.latin1(key);
    gathered.varint(value?.length ?? 0);
    if (value) gathered.appendWords(value.words, 0, value.length);
    if (gathered.length >= GATHERED_BYTES) this.mergeGathered();
  }

  /** As `write`, for each entry. */
  merge(changes: Block): void {
    const { out } = this;
    for (let index = 0; index < changes.count; index++) {
      const isDeletion = changes.valueAt(index).done;
      while (this.open && changes.keyBytesAt(index).compare(this.bound) > 0) this.close(this.open);
      const { block } = this.open ?? this.openAt(changes.keyAt(index));
      const key = changes.keyBytesAt(index);
      // Most changes follow the one before with no entry in between.
      if (block.compareAt(this.next, key) < 0)
        this.keepUntil(block, block.seek(key, this.next + 1));
      if (block.compareAt(this.next, key) === 0) this.next++;
      if (isDeletion && !this.keepsDeletions) continue;
      out.appendWords(changes.words, changes.starts[index], changes.starts[index + 1]);
      while (out.length > 2 * BLOCK_BYTES_MAX && this.cut(BLOCK_BYTES_FILLED));
    }
  }

  finish(): void {
    this.mergeGathered();
    while (this.open) this.close(this.open);
  }

  private mergeGathered(): void {
    this.merge(new Block(this.gathered.view(), 0));
    this.gathered.reset();
  }

  private openAt(key: Key): StoredBlock {
    this.open = this.blocks.find(key);
    this.bound = this.bytesOf(this.open.bound);
    return this.open;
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
    if (out.length > 0) this.openAt(keyAfter(open.bound));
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
