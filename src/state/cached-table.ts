import { ByteReader, ByteWriter } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { SortedKeys } from './sorted-keys.js';
import type { StateFile, WriteEntry } from './state-file.js';
import { type Codec, keyAfter, type StateEntry, type StateTable } from './table.js';

/** What a cached entry costs on the heap besides its key and value, and a value per encoded byte. */
const ENTRY_OVERHEAD = 200;
const HEAP_PER_ENCODED_BYTE = 3;

class Entry<V> {
  /** Changed since the last commit. */
  dirty = false;
  /** Committed, and newer than the file. */
  unsaved = false;
  /** The changelog's last word on the key is a value. */
  logged: boolean;
  /** Read or written since the last eviction. */
  used = false;
  bytes = 0;

  constructor(
    readonly key: Key,
    /** Undefined if the table does not have the key. */
    public value: V | undefined,
    /** The file has a row for the key. */
    public inFile: boolean,
  ) {
    this.logged = inFile;
  }
}

/** A null value is a tombstone. Both are valid only during the call. */
export type LogEntry = (key: Key, value: ByteWriter | null) => void;

/** One table under the write-back cache. A change goes from here to the changelog, and then to the file. */
export class CachedTable<V> implements StateTable<V> {
  /** An estimate of the heap that the cache holds. */
  bytes = 0;
  private readonly entries = new Map<Key, Entry<V>>();
  /** The keys that the table has and the file does not. */
  private readonly newKeys = new SortedKeys();
  private dirty: Entry<V>[] = [];
  private unsaved: Entry<V>[] = [];
  /** How many entries of `unsaved` have been deleted since, and are no longer unsaved. */
  private staleInUnsaved = 0;
  private readonly encoded = new ByteWriter();
  /** The file has no higher key. Keys mostly rise, so most misses need no query. */
  private highestInFile: Key | undefined;
  /** The cache has every higher key that the file has. */
  private highestUncached: Key | undefined;

  constructor(
    private readonly file: StateFile,
    /** Comes before each key, in the file and in the changelog. */
    private readonly prefix: Key,
    private readonly codec: Codec<V>,
  ) {
    this.highestInFile = file.highestKey(prefix, prefix + KEY_END)?.slice(prefix.length);
    this.highestUncached = this.highestInFile;
  }

  get changedCount(): number {
    return this.dirty.length;
  }

  get(key: Key): V | undefined {
    return this.find(key)?.value;
  }

  put(key: Key, value: V): void {
    const entry = this.find(key) ?? this.admit(new Entry<V>(key, undefined, false), 0);
    if (entry.value === undefined && !entry.inFile) this.newKeys.add(key);
    entry.value = value;
    this.markDirty(entry);
  }

  delete(key: Key): void {
    const entry = this.entries.get(key) ?? this.admit(new Entry<V>(key, undefined, true), 0);
    if (entry.value !== undefined && !entry.inFile) this.newKeys.delete(key);
    entry.value = undefined;
    this.markDirty(entry);
  }

  scan(from: Key, to: Key, limit: number): StateEntry<V>[] {
    const stored = this.scanFile(from, to, limit);
    const found: StateEntry<V>[] = [];
    let next = 0;
    for (const key of this.newKeys.range(from, to, limit)) {
      while (next < stored.length && stored[next][0] < key) found.push(stored[next++]);
      found.push([key, this.entries.get(key)?.value as V]);
    }
    while (next < stored.length) found.push(stored[next++]);
    if (found.length > limit) found.length = limit;
    return found;
  }

  /** The file's entries as the cache has changed them. They are not cached: a scan passes once. */
  private scanFile(from: Key, to: Key, limit: number): StateEntry<V>[] {
    const found: StateEntry<V>[] = [];
    for (let size = limit; this.highestInFile !== undefined && from <= this.highestInFile;) {
      const page = this.file.range(this.prefix + from, this.prefix + to, size);
      for (const [fullKey, bytes] of page) {
        const key = fullKey.slice(this.prefix.length);
        const entry = this.entries.get(key);
        const value = entry ? entry.value : this.codec.read(new ByteReader(bytes));
        if (value !== undefined && found.push([key, value]) === limit) return found;
        from = keyAfter(key);
      }
      if (page.length < size) break;
      // Deleted entries were in the way, and there may be many more.
      size = Math.max(size, 256);
    }
    return found;
  }

  private find(key: Key): Entry<V> | undefined {
    const cached = this.entries.get(key);
    if (cached) {
      cached.used = true;
      return cached;
    }
    if (this.highestUncached === undefined || key > this.highestUncached) return undefined;
    const bytes = this.file.get(this.prefix + key);
    const value = bytes && this.codec.read(new ByteReader(bytes));
    return this.admit(new Entry(key, value, bytes !== undefined), bytes?.length ?? 0);
  }

  private admit(entry: Entry<V>, encodedSize: number): Entry<V> {
    this.entries.set(entry.key, entry);
    this.resize(entry, encodedSize);
    return entry;
  }

  private resize(entry: Entry<V>, encodedSize: number): void {
    const bytes = ENTRY_OVERHEAD + entry.key.length + HEAP_PER_ENCODED_BYTE * encodedSize;
    this.bytes += bytes - entry.bytes;
    entry.bytes = bytes;
  }

  private drop(entry: Entry<V>): void {
    this.entries.delete(entry.key);
    this.bytes -= entry.bytes;
  }

  private markDirty(entry: Entry<V>): void {
    if (!entry.dirty) this.dirty.push(entry);
    entry.dirty = true;
  }

  private encode(value: V): ByteWriter {
    this.codec.write(this.encoded.reset(), value);
    return this.encoded;
  }

  /** Gives each key that changed since the last call, once. One that came and went is left out. */
  logChanges(log: LogEntry): void {
    for (const entry of this.dirty) {
      const { key, value } = entry;
      entry.dirty = false;
      if (value !== undefined) {
        log(this.prefix + key, this.encode(value));
        this.resize(entry, this.encoded.length);
      } else if (entry.logged) {
        log(this.prefix + key, null);
      }
      entry.logged = value !== undefined;
      if (value === undefined && !entry.inFile) {
        // The file never had it, and now never needs to hear of it.
        if (entry.unsaved) this.staleInUnsaved++;
        entry.unsaved = false;
        this.drop(entry);
      } else if (!entry.unsaved) {
        entry.unsaved = true;
        this.unsaved.push(entry);
      }
    }
    this.dirty = [];
    if (2 * this.staleInUnsaved > this.unsaved.length) this.tidyUnsaved();
  }

  private tidyUnsaved(): void {
    this.unsaved = this.unsaved.filter((entry) => entry.unsaved);
    this.staleInUnsaved = 0;
  }

  /** Gives what the file lacks, in key order. Every change must be committed by then. */
  saveChanges(write: WriteEntry): void {
    this.tidyUnsaved();
    for (const { key, value } of this.unsaved.sort((a, b) => (a.key < b.key ? -1 : 1))) {
      write(
        Buffer.from(this.prefix + key, 'latin1'),
        value === undefined ? null : this.encode(value).view(),
      );
      if (this.highestInFile === undefined || key > this.highestInFile) this.highestInFile = key;
    }
    for (const entry of this.unsaved) {
      entry.unsaved = false;
      entry.inFile = entry.value !== undefined;
      if (!entry.inFile) this.drop(entry);
    }
    this.unsaved = [];
    this.newKeys.clear();
  }

  /** Drops the oldest entries, those not used lately first. Every change must be saved by then. */
  evictTo(bytes: number): void {
    for (const spareUsed of [true, false]) {
      for (const entry of this.entries.values()) {
        if (this.bytes <= bytes) return;
        if (spareUsed && entry.used) {
          entry.used = false;
          continue;
        }
        this.drop(entry);
        const isHighest = this.highestUncached === undefined || entry.key > this.highestUncached;
        if (entry.inFile && isHighest) this.highestUncached = entry.key;
      }
    }
  }
}
