/**
 * The SQLite rows that hold blocks. A row's key is its table's prefix and its bound. Its value is a checksum,
 * that key again, and the entries: each column that a query returns costs as much as reading a page.
 */
import { crc32 } from '@node-rs/crc32';
import { DamagedFileError, type Sqlite, type Statement } from '../sqlite.js';
import { ByteReader, ByteWriter, latin1Text } from '../values/bytes.js';
import { type Key, KEY_END } from '../values/key.js';
import { Block } from './block.js';
import { BEYOND_ALL, type BlockPlace, type BlockStore, type StoredBlock } from './block-store.js';
import { PREFIX_BYTES } from './table.js';

export const BLOCKS_SCHEMA =
  'CREATE TABLE blocks (bound BLOB NOT NULL UNIQUE, content BLOB NOT NULL);';

/** SQLite notices broken pages, but not a changed byte within a value. */
const CHECKSUM_BYTES = 4;

export class BlockRows {
  private readonly select: Statement<Buffer>;
  private readonly insert: Statement;
  private readonly update: Statement;
  private readonly remove: Statement;
  private readonly key = new ByteWriter();
  private readonly content = new ByteWriter();

  constructor(private readonly db: Sqlite) {
    this.select = db
      .prepare<unknown[], Buffer>(
        'SELECT content FROM blocks WHERE bound >= ? ORDER BY bound LIMIT 1',
      )
      .pluck();
    this.insert = db.prepare('INSERT INTO blocks (content, bound) VALUES (?, ?)');
    this.update = db.prepare('UPDATE blocks SET content = ? WHERE bound = ?');
    this.remove = db.prepare('DELETE FROM blocks WHERE bound = ?');
  }

  of(table: Key): BlockStore {
    return {
      find: (key) => this.find(table, key),
      put: (place, entries, length) => this.put(table, place, entries, length),
      delete: ({ isStored, bound }) =>
        void (isStored && this.remove.run(this.bytesOf(table, bound))),
    };
  }

  /** The prefixes of the tables that have any block. */
  tables(): Key[] {
    const next = this.db
      .prepare<[Buffer], Buffer>('SELECT bound FROM blocks WHERE bound > ? ORDER BY bound LIMIT 1')
      .pluck();
    const prefixes: Key[] = [];
    for (let bound = next.get(Buffer.alloc(0)); bound;) {
      const prefix = bound.toString('latin1', 0, PREFIX_BYTES);
      prefixes.push(prefix);
      bound = next.get(this.bytesOf(prefix, KEY_END + KEY_END));
    }
    return prefixes;
  }

  private find(table: Key, key: Key): StoredBlock {
    const content = this.select.get(this.bytesOf(table, key));
    if (!content) return BEYOND_ALL;
    const isWhole =
      content.length > CHECKSUM_BYTES &&
      content.readUInt32BE() === crc32(content.subarray(CHECKSUM_BYTES));
    if (!isWhole)
      throw new DamagedFileError(`a block of ${this.db.name} does not match its checksum`);
    const input = new ByteReader(content, CHECKSUM_BYTES);
    const length = input.varint();
    const { at } = input;
    for (let i = 0; i < table.length; i++)
      if (content[at + i] !== table.charCodeAt(i)) return BEYOND_ALL;
    const bound = latin1Text(content, at + table.length, at + length);
    return { isStored: true, bound, block: new Block(content, at + length) };
  }

  private put(table: Key, { isStored, bound }: BlockPlace, entries: Buffer, length: number): void {
    const { content } = this;
    const key = this.bytesOf(table, bound);
    content.length = CHECKSUM_BYTES;
    content.varint(key.length);
    content.append(key);
    content.append(entries, 0, length);
    content.bytes.writeUInt32BE(crc32(content.bytes.subarray(CHECKSUM_BYTES, content.length)));
    (isStored ? this.update : this.insert).run(content.view(), key);
  }

  /** Valid until the next call. */
  private bytesOf(table: Key, key: Key): Buffer {
    this.key.reset().latin1(table);
    this.key.latin1(key);
    return this.key.view();
  }
}
