/** What operators see of state: ordered key-value tables, and nothing of SQLite or the log. */
import { readRow, writeRow } from '../values/binary.js';
import type { ByteReader, ByteWriter } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import type { Row } from '../values/value.js';

/** A table is known, in the file and in the changelog, by this much of its name's hash. */
export const PREFIX_BYTES = 4;

export interface Codec<V> {
  write(out: ByteWriter, value: V): void;
  read(input: ByteReader): V;
}

export const ROW_CODEC: Codec<Row> = { write: writeRow, read: readRow };

export type StateEntry<V> = readonly [key: Key, value: V];

export interface StateTable<V> {
  /** The value may be changed in place, if it is put again before the next commit. */
  get(key: Key): V | undefined;
  put(key: Key, value: V): void;
  /** As `put`, for a key that has never been used. It need not look at what is stored. */
  insert(key: Key, value: V): void;
  /** For a key that is there. */
  delete(key: Key): void;
  /** The first entries with keys in [from, to), in order. Fewer than `limit` means no more. */
  scan(from: Key, to: Key, limit: number): StateEntry<V>[];
}

export interface Tables {
  /** The name identifies the table in stored state, so it must never change. */
  table<V>(name: string, codec: Codec<V>): StateTable<V>;
}

/** The lowest key after this one. */
export function keyAfter(key: Key): Key {
  return `${key}\0`;
}

export const NO_VALUE_CODEC: Codec<true> = { write: (out) => out.byte(0), read: () => true };

/** Reads a range page by page. Entries behind the last one read may be changed meanwhile. */
export function* entriesOf<V>(
  table: StateTable<V>,
  from: Key = '',
  to: Key = KEY_END,
  pageSize = 512,
): Generator<StateEntry<V>, undefined> {
  for (;;) {
    const page = table.scan(from, to, pageSize);
    yield* page;
    if (page.length < pageSize) return;
    from = keyAfter(page[page.length - 1][0]);
  }
}
