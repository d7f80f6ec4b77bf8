import assert from 'node:assert';
import { createHash } from 'node:crypto';
import { STEP_ENTRIES } from '../limits.js';
import type { Key } from '../values/key.js';
import { CachedTable, type LogEntry } from './cached-table.js';
import type { Checkpoint, StateFile } from './state-file.js';
import { StoredTable } from './stored-table.js';
import { type Codec, NO_VALUE_CODEC, PREFIX_BYTES, type StateTable, type Tables } from './table.js';

/** Of a task's share of memory, for live entries and for packed ones. Blocks read from the file get what these leave. */
const [CACHE_PART, PACKED_PART] = [4 / 12, 7 / 12];
/** What an eviction leaves of the live entries' part. */
const KEPT_PART = 1 / 4;

export function prefixOf(table: string): Key {
  return createHash('sha256').update(table).digest().toString('latin1', 0, PREFIX_BYTES);
}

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
    const prefix = prefixOf(name);
    assert(!this.tables.has(prefix), `the state table ${name} is opened once`);
    return this.open(prefix, codec);
  }

  /** Opens the stored tables that nobody has asked for, which an earlier plan has left. Only their keys can be read. */
  abandonedTables(): StateTable<true>[] {
    return this.file.blocks
      .tables()
      .filter((prefix) => !this.tables.has(prefix))
      .map((prefix) => this.open(prefix, NO_VALUE_CODEC));
  }

  private open<V>(prefix: Key, codec: Codec<V>): StateTable<V> {
    const table = new CachedTable(
      new StoredTable(prefix, this.file.blocks.of(prefix), this.limitReadBlocks),
      codec,
    );
    this.tables.set(prefix, table);
    return table;
  }

  private sum(sizeOf: (table: CachedTable<unknown>) => number): number {
    let bytes = 0;
    for (const table of this.tables.values()) bytes += sizeOf(table);
    return bytes;
  }

  private readonly limitReadBlocks = (): void => {
    if (
      this.sum(({ stored }) => stored.read.bytes + stored.packed.bytes) <=
      (1 - CACHE_PART) * this.cacheBytes()
    )
      return;
    for (const { stored } of this.tables.values()) stored.read.clear();
  };

  get cachedBytes(): number {
    return this.sum(({ bytes }) => bytes);
  }

  get fileBytes(): number {
    return this.savedBytes;
  }

  /** Uncommitted entries cannot be evicted, so a full cache calls for a commit and then `pack`. */
  get isFull(): boolean {
    return this.cachedBytes > CACHE_PART * this.cacheBytes();
  }

  /** What is packed has outgrown its memory. */
  get mustSave(): boolean {
    return this.sum(({ stored }) => stored.packed.bytes) > PACKED_PART * this.cacheBytes();
  }

  get hasChanges(): boolean {
    return this.changedBytes > 0;
  }

  /** A guess at what `logChanges` would write, since entries are encoded only then. */
  get changedBytes(): number {
    return this.sum(({ changedBytes }) => changedBytes);
  }

  logChanges(log: LogEntry): void {
    for (const table of this.tables.values()) table.logChanges(log);
  }

  /** Turns what has been committed into bytes, and makes room in the cache. */
  pack(): void {
    assert(!this.hasChanges, 'only what was committed is packed');
    for (const table of this.tables.values()) table.pack();
    this.limitReadBlocks();
    const fullness = this.cachedBytes / (CACHE_PART * this.cacheBytes());
    if (fullness < 2 * KEPT_PART) return;
    for (const table of this.tables.values()) table.evictTo((table.bytes * KEPT_PART) / fullness);
  }

  /** One bounded step of bringing the file up to the last commit. Says whether that was all. Until then, nothing may change. */
  saveSome(checkpoint: Checkpoint): boolean {
    this.pack();
    let left = STEP_ENTRIES;
    this.file.save(() => {
      for (const { stored } of this.tables.values())
        if (left > 0 && !stored.packed.isEmpty) left -= stored.saveSome(left);
      return left > 0 ? checkpoint : undefined;
    });
    this.savedBytes = this.file.bytes;
    return left > 0;
  }

  /** For state with no changelog: keeps it within its memory. */
  spill(): void {
    if (!this.isFull) return;
    this.logChanges(() => {});
    this.pack();
    if (this.mustSave) while (!this.saveSome({ owner: '', offset: 0, inStepAt: 0 }));
  }

  close(): void {
    this.file.close();
  }
}
