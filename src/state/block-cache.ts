import type { Key } from '../values/key.js';
import { type BlockSource, boundOf, type StoredBlock } from './block-store.js';
import { lowerBound } from './sorted-entries.js';

interface CachedBlock extends StoredBlock {
  /** It is known to have every key from here to its bound. */
  from: Key;
}

/** Keeps the blocks that it has read, so that keys near each other cost one query. */
export class BlockCache implements BlockSource {
  bytes = 0;
  /** In the order of their bounds. */
  private blocks: CachedBlock[] = [];

  constructor(
    private readonly source: BlockSource,
    /** Called before a block is added, and may call `clear`. */
    private readonly makeRoom: () => void,
  ) {}

  find(key: Key): StoredBlock {
    const place = lowerBound(this.blocks, key, boundOf);
    const near = this.blocks.at(place);
    if (near && near.from <= key) return near;

    const { isStored, bound, block } = this.source.find(key);
    const first = block.count > 0 ? block.keyAt(0) : key;
    const from = first < key ? first : key;
    if (near?.bound === bound) return Object.assign(near, { from });
    this.makeRoom();
    const cached = { isStored, bound, block, from };
    this.blocks.splice(Math.min(place, this.blocks.length), 0, cached);
    this.bytes += block.cost;
    return cached;
  }

  clear(): void {
    this.blocks = [];
    this.bytes = 0;
  }
}
