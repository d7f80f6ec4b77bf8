import type { Bytes } from '../log/batch.js';
import { ByteWriter } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { Block, writeEntry } from './block.js';
import type { BlockRows, StoredBlock } from './block-rows.js';
import { keyAfter } from './table.js';

/** With its key it fits one page of SQLite's. Only a block of one entry is larger. */
const BLOCK_BYTES_MAX = 3950;
/** A run of new entries is cut here, which leaves room for a few more. */
const BLOCK_BYTES_FILLED = 3600;
/** What is left of a block below this size joins the next. */
const BLOCK_BYTES_MIN = 512;

/** Merges one table's changes into its blocks. Each block that they touch is read and written once. */
export class BlockWriter {
  /** The entries that are settled, and in no stored block yet. */
  private readonly out = new ByteWriter(4 * BLOCK_BYTES_MAX);
  private open?: StoredBlock;
  /** The first of the open block's entries that has not been dealt with. */
  private next = 0;

  constructor(
    private readonly rows: BlockRows,
    private readonly table: Key,
  ) {}

  /** Keys must rise. A null value deletes. */
  write(key: Key, value: Bytes | null): void {
    while (this.open && key > this.open.bound) this.close(this.open);
    const { block } = (this.open ??= this.rows.find(this.table, key));
    const index = block.seek(key, this.next);
    this.keepUntil(block, index);
    if (block.has(index, key)) this.next++;
    if (value) writeEntry(this.out, key, value.words, value.length);
    while (this.out.length > 2 * BLOCK_BYTES_MAX && this.cut(BLOCK_BYTES_FILLED));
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
    const { out, rows, table } = this;
    this.keepUntil(open.block, open.block.count);
    this.open = undefined;
    this.next = 0;
    while (out.length > BLOCK_BYTES_MAX && this.cut(Math.min(out.length / 2, BLOCK_BYTES_FILLED)));
    if (out.length >= BLOCK_BYTES_MIN || (out.length > 0 && open.bound === KEY_END)) {
      rows.put(table, open, out.words, out.length);
      out.reset();
      return;
    }
    rows.delete(table, open);
    if (out.length > 0) this.open = rows.find(table, keyAfter(open.bound));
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
    this.rows.put(this.table, { hasRow: false, bound: settled.keyAt(count - 1) }, out.words, end);
    out.bytes.copyWithin(0, end, out.length);
    out.length -= end;
    return true;
  }
}
