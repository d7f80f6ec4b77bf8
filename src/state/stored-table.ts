import type { ByteReader } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import type { Block } from './block.js';
import type { BlockRows, StoredBlock } from './block-rows.js';
import { lowerBound } from './sorted-entries.js';
import { keyAfter } from './table.js';

/** What a cached block costs besides its bytes. */
const BLOCK_OVERHEAD = 500;
const ENTRY_OVERHEAD = 8;

interface CachedBlock extends StoredBlock {
  /** It is known to have every key from here to its bound. */
  from: Key;
}

/** Reads one table of a state file. It keeps the blocks that it has read, so that keys near each other cost one query. */
export class StoredTable {
  cachedBytes = 0;
  /** In the order of their bounds. */
  private blocks: CachedBlock[] = [];

  constructor(
    private readonly rows: BlockRows,
    readonly prefix: Key,
    /** Called before a block is added, and may call `forget`. */
    private readonly makeRoom: () => void,
  ) {}

  get isEmpty(): boolean {
    return !this.blockOf('').hasRow;
  }

  /** The value is valid until the next call. */
  get(key: Key): ByteReader | undefined {
    const { block } = this.blockOf(key);
    const index = block.seek(key);
    return block.has(index, key) ? block.valueAt(index) : undefined;
  }

  /** Visits the entries with keys in [from, to) in order, for as long as `visit` says to go on. */
  scan(from: Key, to: Key, visit: (block: Block, index: number) => boolean): void {
    while (from < to) {
      const { block, bound } = this.blockOf(from);
      const first = block.seek(from);
      const end = bound < to ? block.count : block.seek(to, first);
      for (let index = first; index < end; index++) if (!visit(block, index)) return;
      if (bound === KEY_END) return;
      from = keyAfter(bound);
    }
  }

  forget(): void {
    this.blocks = [];
    this.cachedBytes = 0;
  }

  private blockOf(key: Key): CachedBlock {
    const place = lowerBound(this.blocks, key, boundOf);
    const near = place < this.blocks.length ? this.blocks[place] : undefined;
    if (near && near.from <= key) return near;

    const { hasRow, bound, block } = this.rows.find(this.prefix, key);
    const first = block.count > 0 ? block.keyAt(0) : key;
    const from = first < key ? first : key;
    if (near?.bound === bound) return Object.assign(near, { from });
    this.makeRoom();
    const cached = { hasRow, bound, block, from };
    this.blocks.splice(Math.min(place, this.blocks.length), 0, cached);
    this.cachedBytes += BLOCK_OVERHEAD + ENTRY_OVERHEAD * block.count + block.bytes.length;
    return cached;
  }
}

const boundOf = ({ bound }: StoredBlock): Key => bound;
