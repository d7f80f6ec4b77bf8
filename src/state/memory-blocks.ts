import type { Key } from '../values/key.js';
import { Block, BLOCK_BYTES_MAX } from './block.js';
import {
  BEYOND_ALL,
  type BlockPlace,
  type BlockStore,
  boundOf,
  type StoredBlock,
} from './block-store.js';
import { lowerBound } from './sorted-entries.js';

export class MemoryBlocks implements BlockStore {
  bytes = 0;
  /** In the order of their bounds. */
  private readonly blocks: StoredBlock[] = [];

  get isEmpty(): boolean {
    return this.blocks.length === 0;
  }

  find(key: Key): StoredBlock {
    return this.blocks.at(lowerBound(this.blocks, key, boundOf)) ?? BEYOND_ALL;
  }

  put({ isStored, bound }: BlockPlace, entries: Buffer, length: number): void {
    const index = lowerBound(this.blocks, bound, boundOf);
    const old = isStored ? this.blocks[index].block : undefined;
    this.bytes -= old?.cost ?? 0;
    // A block is written again and again as it fills. New memory each time would keep the collector busy.
    const canReuse = old?.bytes.length === BLOCK_BYTES_MAX && length <= BLOCK_BYTES_MAX;
    const block = canReuse
      ? old
      : new Block(Buffer.allocUnsafeSlow(Math.max(length, BLOCK_BYTES_MAX)), 0, 0);
    block.refill(entries, length);
    this.bytes += block.cost;
    if (!canReuse) this.blocks.splice(index, Number(isStored), { isStored: true, bound, block });
  }

  delete({ isStored, bound }: BlockPlace): void {
    if (isStored)
      this.bytes -= this.blocks.splice(lowerBound(this.blocks, bound, boundOf), 1)[0].block.cost;
  }
}
