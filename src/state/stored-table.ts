import type { ByteReader } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { BlockCache } from './block-cache.js';
import { BlockCursor } from './block-cursor.js';
import type { BlockSource, BlockStore } from './block-store.js';
import { BlockWriter } from './block-writer.js';
import { keyBytesMaker } from './key-bytes.js';
import { MemoryBlocks } from './memory-blocks.js';

const bytesOf = keyBytesMaker();

function valueIn(blocks: BlockSource, key: Key): ByteReader | undefined {
  const { block } = blocks.find(key);
  const wanted = bytesOf(key);
  const index = block.seek(wanted);
  return block.compareAt(index, wanted) === 0 ? block.valueAt(index) : undefined;
}

/**
 * The committed entries of one table, as bytes: those in its file, under newer ones that are packed in memory.
 * Packed, ten times as many changes fit as in the cache, and so share each write of a block.
 */
export class StoredTable {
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

  /** For changes that have been committed. Nothing may be read until it has finished. */
  packer(): BlockWriter {
    return new BlockWriter(this.packed, !this.isFileEmpty);
  }

  /** Moves about so many of the lowest packed entries to the file, and says how many. */
  saveSome(wanted: number): number {
    const writer = new BlockWriter(this.file);
    let count = 0;
    while (count < wanted && !this.packed.isEmpty) {
      const lowest = this.packed.find('');
      writer.merge(lowest.block);
      count += lowest.block.count;
      this.packed.delete(lowest);
    }
    writer.finish();
    this.read.clear();
    this.isFileEmpty = !this.file.find('').isStored;
    return count;
  }
}
