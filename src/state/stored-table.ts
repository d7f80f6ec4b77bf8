import { type ByteReader, type ByteWriter, newView } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { BlockCache } from './block-cache.js';
import { BlockCursor } from './block-cursor.js';
import type { BlockSource, BlockStore } from './block-store.js';
import { BlockWriter } from './block-writer.js';
import { MemoryBlocks } from './memory-blocks.js';

/** A null value deletes. It is valid only during the call. */
export type WriteEntry = (key: Key, value: ByteWriter | null) => void;

const NO_BYTES = new DataView(new ArrayBuffer(0));

function valueIn(blocks: BlockSource, key: Key): ByteReader | undefined {
  const { block } = blocks.find(key);
  const index = block.seek(key);
  return block.has(index, key) ? block.valueAt(index) : undefined;
}

/**
 * The committed entries of one table, as bytes: those in its file, under newer ones that are packed in memory.
 * Packed, ten times as many changes fit as in the cache, and so share each write of a block.
 */
export class StoredTable {
  /** An entry with no bytes for a value is a deletion. */
  readonly packed = new MemoryBlocks();
  readonly read: BlockCache;
  private isFileEmpty: boolean;

  constructor(
    readonly prefix: Key,
    private readonly file: BlockStore,
    makeRoom: () => void,
  ) {
    this.read = new BlockCache(file, makeRoom);
    this.isFileEmpty = !file.find('').isStored;
  }

  get isEmpty(): boolean {
    return this.isFileEmpty && this.packed.isEmpty;
  }

  /** The value is valid until the next call. */
  get(key: Key): ByteReader | undefined {
    const newer = valueIn(this.packed, key);
    if (newer) return newer.done ? undefined : newer;
    return this.isFileEmpty ? undefined : valueIn(this.read, key);
  }

  /** Visits the entries with keys in [from, to) in order, for as long as `visit` says to go on. */
  scan(from: Key, to: Key, visit: (key: Key, entry: BlockCursor) => boolean): void {
    const newer = this.packed.isEmpty ? undefined : new BlockCursor(this.packed, from, to);
    const older = this.isFileEmpty ? undefined : new BlockCursor(this.read, from, to);
    for (;;) {
      if (newer?.key !== undefined && (older?.key === undefined || newer.key <= older.key)) {
        if (!newer.value.done && !visit(newer.key, newer)) return;
        if (newer.key === older?.key) older.next();
        newer.next();
      } else {
        if (older?.key === undefined || !visit(older.key, older)) return;
        older.next();
      }
    }
  }

  /** `changes` must give them in key order. */
  pack(changes: (write: WriteEntry) => void): void {
    const writer = new BlockWriter(this.packed);
    const deletion = this.isFileEmpty ? null : NO_BYTES;
    changes((key, value) =>
      writer.write(key, value ? value.words : deletion, 0, value?.length ?? 0),
    );
    writer.finish();
  }

  /** Moves about so many of the lowest packed entries to the file, and says how many. */
  saveSome(wanted: number): number {
    const writer = new BlockWriter(this.file);
    let count = 0;
    while (count < wanted && !this.packed.isEmpty) {
      const lowest = this.packed.find('');
      const { block } = lowest;
      const words = newView(block.bytes);
      for (let index = 0; index < block.count; index++) {
        const { at, end } = block.valueAt(index);
        writer.write(block.keyAt(index), at < end ? words : null, at, end);
      }
      count += block.count;
      this.packed.delete(lowest);
    }
    writer.finish();
    this.read.clear();
    this.isFileEmpty = !this.file.find('').isStored;
    return count;
  }
}
