import { ByteWriter } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { KeyFilter } from './key-filter.js';
import { byKey, type Placed, SortedEntries } from './sorted-entries.js';
import type { StoredTable } from './stored-table.js';
import type { Codec, StateEntry, StateTable } from './table.js';

/** What a cached entry costs on the heap besides its key and value, and a value per encoded byte. */
const ENTRY_OVERHEAD = 200;
const HEAP_PER_ENCODED_BYTE = 3;
/** A guess at an encoded entry, until the table has logged some. */
const TYPICAL_ENTRY_BYTES = 40;

/** The size of the filter of evicted keys, as a part of what the cache held when it first overflowed. */
const FILTER_PART = 1 / 3;

class Entry<V> implements Placed {
  /** Changed since the last commit. */
  dirty = false;
  /** Committed, and newer than what is stored. */
  unsaved = false;
  /** The changelog's last word on the key is a value. */
  logged: boolean;
  /** Read or written since the last eviction. */
  used = false;
  bytes = 0;
  place = 0;

  constructor(
    readonly key: Key,
    /** Undefined if the table does not have the key. */
    public value: V | undefined,
    /** The stored table has the key. */
    public isStored: boolean,
  ) {
    this.logged = isStored;
  }
}

/** A null value is a tombstone. It is valid only during the call. */
export type LogEntry = (table: Key, key: Key, value: ByteWriter | null) => void;

/** One table under the write-back cache. A change goes from here to the changelog, and then to the stored table. */
export class CachedTable<V> implements StateTable<V> {
  /** An estimate of the heap that the cache holds. */
  bytes = 0;
  private readonly entries = new Map<Key, Entry<V>>();
  /** Those with a value whose keys are not stored. */
  private readonly fresh = new SortedEntries<Entry<V>>();
  private dirty: Entry<V>[] = [];
  private unsaved: Entry<V>[] = [];
  /** How many entries of `unsaved` have been deleted since, and are no longer unsaved. */
  private staleInUnsaved = 0;
  private readonly encoded = new ByteWriter();
  /** The mean size of the values of the last commit that had any. */
  private typicalBytes = TYPICAL_ENTRY_BYTES;
  /** If nothing was stored to begin with, then every key that the cache lacks has been evicted. */
  private readonly beganEmpty: boolean;
  private evicted?: KeyFilter;

  constructor(
    readonly stored: StoredTable,
    private readonly codec: Codec<V>,
  ) {
    this.beganEmpty = stored.isEmpty;
  }

  /** A guess at what `logChanges` would write, since entries are encoded only then. */
  get changedBytes(): number {
    return this.dirty.length * Math.max(this.typicalBytes, TYPICAL_ENTRY_BYTES);
  }

  get(key: Key): V | undefined {
    return this.find(key)?.value;
  }

  put(key: Key, value: V): void {
    const entry = this.find(key) ?? this.admit(new Entry<V>(key, undefined, false), 0);
    if (entry.value === undefined) {
      this.resize(entry, this.typicalBytes);
      if (!entry.isStored) this.fresh.add(entry);
    }
    entry.value = value;
    this.markDirty(entry);
  }

  insert(key: Key, value: V): void {
    const entry = this.admit(new Entry(key, value, false), this.typicalBytes);
    this.fresh.add(entry);
    this.markDirty(entry);
  }

  delete(key: Key): void {
    const entry = this.entries.get(key) ?? this.admit(new Entry<V>(key, undefined, true), 0);
    if (entry.value !== undefined && !entry.isStored) this.fresh.delete(entry);
    entry.value = undefined;
    this.resize(entry, 0);
    this.markDirty(entry);
  }

  /** What it reads of the stored table is not cached: a scan passes once. */
  scan(from: Key, to: Key, limit: number): StateEntry<V>[] {
    const fresh = this.fresh.range(from, to, limit);
    const found: StateEntry<V>[] = [];
    let next = 0;
    const takeFreshBefore = (key: Key): boolean => {
      for (; next < fresh.length && found.length < limit && fresh[next].key < key; next++)
        found.push([fresh[next].key, fresh[next].value as V]);
      return found.length < limit;
    };
    if (!this.stored.isEmpty) {
      this.stored.scan(from, to, (key, stored) => {
        if (!takeFreshBefore(key)) return false;
        const entry = this.entries.get(key);
        const value = entry ? entry.value : this.codec.read(stored.value);
        return value === undefined || found.push([key, value]) < limit;
      });
    }
    takeFreshBefore(to);
    return found;
  }

  private find(key: Key): Entry<V> | undefined {
    const cached = this.entries.get(key);
    if (cached) {
      cached.used = true;
      return cached;
    }
    if (this.beganEmpty && !this.evicted?.mayHave(key)) return undefined;
    const input = this.stored.get(key);
    if (!input) return this.admit(new Entry<V>(key, undefined, false), 0);
    const size = input.end - input.at;
    return this.admit(new Entry(key, this.codec.read(input), true), size);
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
    const { prefix } = this.stored;
    let [count, bytes] = [0, 0];
    for (const entry of this.dirty) {
      const { key, value } = entry;
      entry.dirty = false;
      if (value !== undefined) {
        log(prefix, key, this.encode(value));
        this.resize(entry, this.encoded.length);
        count++;
        bytes += this.encoded.length;
      } else if (entry.logged) {
        log(prefix, key, null);
      }
      entry.logged = value !== undefined;
      if (value === undefined && !entry.isStored) {
        // It was never stored, and now never needs to be.
        if (entry.unsaved) this.staleInUnsaved++;
        entry.unsaved = false;
        this.drop(entry);
      } else if (!entry.unsaved) {
        entry.unsaved = true;
        this.unsaved.push(entry);
      }
    }
    this.dirty = [];
    if (count > 0) this.typicalBytes = Math.ceil(bytes / count);
    if (2 * this.staleInUnsaved > this.unsaved.length) this.tidyUnsaved();
  }

  private tidyUnsaved(): void {
    this.unsaved = this.unsaved.filter((entry) => entry.unsaved);
    this.staleInUnsaved = 0;
  }

  /** Hands on what has been committed. Every change must be committed by then. */
  pack(): void {
    this.tidyUnsaved();
    if (this.unsaved.length === 0) return;
    const packer = this.stored.packer();
    for (const entry of this.unsaved.sort(byKey)) {
      packer.write(entry.key, entry.value === undefined ? null : this.encode(entry.value));
      entry.unsaved = false;
      entry.isStored = entry.value !== undefined;
      if (!entry.isStored) this.drop(entry);
    }
    packer.finish();
    this.unsaved = [];
    this.fresh.clear();
  }

  /** Drops the oldest entries, those not used lately first. Every change must be packed by then. */
  evictTo(bytes: number): void {
    const filterBytes = FILTER_PART * this.bytes;
    for (const spareUsed of [true, false]) {
      for (const entry of this.entries.values()) {
        if (this.bytes <= bytes) return;
        if (spareUsed && entry.used) {
          entry.used = false;
          continue;
        }
        this.drop(entry);
        if (entry.isStored && this.beganEmpty)
          (this.evicted ??= new KeyFilter(filterBytes)).add(entry.key);
      }
    }
  }
}
