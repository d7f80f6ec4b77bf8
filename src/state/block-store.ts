import { type Key, KEY_END } from '../values/key.js';
import { Block } from './block.js';

export interface BlockPlace {
  /** False for the empty stretch after a table's last block, and for a block that is new. */
  readonly isStored: boolean;
  /** It has all the keys up to this one that the block before it does not. */
  readonly bound: Key;
}

export interface StoredBlock extends BlockPlace {
  readonly block: Block;
}

export const BEYOND_ALL: StoredBlock = {
  isStored: false,
  bound: KEY_END,
  block: new Block(Buffer.alloc(0), 0),
};

export const boundOf = ({ bound }: BlockPlace): Key => bound;

export interface BlockSource {
  /** The block in which the key is, or would be. */
  find(key: Key): StoredBlock;
}

/** The blocks of one table. */
export interface BlockStore extends BlockSource {
  /** It copies the first `length` bytes of `entries`. */
  put(place: BlockPlace, entries: Buffer, length: number): void;
  delete(place: BlockPlace): void;
}
