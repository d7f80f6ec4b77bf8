import assert from 'node:assert';
import { createHash } from 'node:crypto';
import type { Key } from '../values/key.js';
import { CachedTable, type LogEntry } from './cached-table.js';
import type { Checkpoint, StateFile } from './state-file.js';
import { StoredTable } from './stored-table.js';
import { type Codec, PREFIX_BYTES, type StateTable, type Tables } from './table.js';

/** What an eviction leaves. The more room there is, the more changes share each write of a block. */
const KEPT_PART = 1 / 4;
/** Beyond its share of the cache, a task keeps this part of that again in blocks of its file. */
const BLOCK_CACHE_PART = 1 / 4;

/** All the tables of one task. After any method throws, the store must be closed and restored. */
export class Store implements Tables {
  private readonly tables = new Map<Key, CachedTable<unknown>>();
  private savedBytes: number;

  constructor(
    private readonly file: StateFile,
    /** Asked each time, since a worker's tasks share the memory and come and go. */
    private readonly cacheBytes: () => number,
  ) {
    this.savedBytes = file.bytes;
  }

  table<V>(name: string, codec: Codec<V>): StateTable<V> {
    const prefix = createHash('sha256').update(name).digest().toString('latin1', 0, PREFIX_BYTES);
    assert(!this.tables.has(prefix), `the state table ${name} is opened once`);
    const table = new CachedTable(
      new StoredTable(this.file.blocks, prefix, this.makeRoomForBlock),
      codec,
    );
    this.tables.set(prefix, table);
    return table;
  }

  private readonly makeRoomForBlock = (): void => {
    const stored = [...this.tables.values()].map((table) => table.stored);
    const bytes = stored.reduce((sum, { cachedBytes }) => sum + cachedBytes, 0);
    if (bytes > BLOCK_CACHE_PART * this.cacheBytes()) for (const table of stored) table.forget();
  };

  get cachedBytes(): number {
    let bytes = 0;
    for (const table of this.tables.values()) bytes += table.bytes;
    return bytes;
  }

  get fileBytes(): number {
    return this.savedBytes;
  }

  /** Uncommitted entries cannot be evicted, so a full cache calls for a commit and then `save`. */
  get isFull(): boolean {
    return this.cachedBytes > this.cacheBytes();
  }

  get hasChanges(): boolean {
    return this.changedBytes > 0;
  }

  /** A guess at what `logChanges` would write, since entries are encoded only then. */
  get changedBytes(): number {
    let bytes = 0;
    for (const table of this.tables.values()) bytes += table.changedBytes;
    return bytes;
  }

  logChanges(log: LogEntry): void {
    for (const table of this.tables.values()) table.logChanges(log);
  }

  /** Brings the file up to the last commit, and makes room in the cache. */
  save(checkpoint: Checkpoint): void {
    assert(!this.hasChanges, 'the file takes only what was committed');
    this.file.save(checkpoint, (writerOf) => {
      for (const table of this.tables.values()) table.saveChanges(writerOf);
    });
    this.savedBytes = this.file.bytes;
    const share = (KEPT_PART * this.cacheBytes()) / this.cachedBytes;
    if (this.cachedBytes > this.cacheBytes() / 2)
      for (const table of this.tables.values()) table.evictTo(table.bytes * share);
  }

  /** For state with no changelog: moves the cache to the file if it is full. */
  spill(): void {
    if (!this.isFull) return;
    this.logChanges(() => {});
    this.save({ owner: '', offset: 0, inStepAt: 0 });
  }

  close(): void {
    this.file.close();
  }
}
