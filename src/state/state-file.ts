/** A task's SQLite file. It holds what committed transactions logged, up to an offset. */
import {
  DamagedFileError,
  openDatabase,
  shrink,
  sizeOf,
  type Sqlite,
  type Statement,
} from '../sqlite.js';
import type { Key } from '../values/key.js';
import { murmur2 } from '../values/murmur2.js';

const SCHEMA = `
  CREATE TABLE entries (key BLOB PRIMARY KEY, value BLOB NOT NULL, checksum INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE checkpoint (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    owner TEXT NOT NULL,
    next_offset INTEGER NOT NULL,
    in_step_at INTEGER NOT NULL
  );`;

export interface Checkpoint {
  /** The changelog partition that the file follows. */
  readonly owner: string;
  /** The first changelog offset that the file does not reflect. */
  readonly offset: number;
  /** Every tombstone that the file still lacks was written after this time. */
  readonly inStepAt: number;
}

/** A null value deletes. */
export type WriteEntry = (key: Buffer, value: Buffer | null) => void;

type StoredEntry = [key: Buffer, value: Buffer, checksum: number];

const toBytes = (key: Key): Buffer => Buffer.from(key, 'latin1');

/** SQLite notices broken pages, but not a changed byte within a value. */
function checksumOf(key: Buffer, value: Buffer): number {
  return murmur2(value, value.length, murmur2(key));
}

export class StateFile {
  private readonly db: Sqlite;
  private readonly selectOne: Statement<[value: Buffer, checksum: number]>;
  private readonly selectRange: Statement<StoredEntry>;
  private readonly upsert: Statement;
  private readonly remove: Statement;

  /** An empty path gives a scratch file. */
  constructor(readonly path: string) {
    const db = openDatabase(path, {
      format: 'state',
      schema: SCHEMA,
      synchronous: 'NORMAL',
      exclusive: true,
    });
    this.db = db;
    try {
      const query = <Result>(sql: string): Statement<Result> =>
        db.prepare<unknown[], Result>(sql).raw();
      this.selectOne = query('SELECT value, checksum FROM entries WHERE key = ?');
      this.selectRange = query(
        'SELECT key, value, checksum FROM entries WHERE key >= ? AND key < ? ORDER BY key LIMIT ?',
      );
      this.upsert = db.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?, ?)');
      this.remove = db.prepare('DELETE FROM entries WHERE key = ?');
      // Takes the lock now, so that a second user of the file is turned away before it does anything.
      db.exec('BEGIN EXCLUSIVE; COMMIT');
    } catch (error) {
      db.close();
      throw error;
    }
  }

  checkpoint(): Checkpoint | undefined {
    return this.db
      .prepare<[], Checkpoint>(
        'SELECT owner, next_offset AS offset, in_step_at AS inStepAt FROM checkpoint',
      )
      .get();
  }

  get(key: Key): Buffer | undefined {
    const bytes = toBytes(key);
    const found = this.selectOne.get(bytes);
    return found && this.verified(bytes, ...found);
  }

  range(from: Key, to: Key, limit: number): [key: Key, value: Buffer][] {
    return this.selectRange
      .all(toBytes(from), toBytes(to), limit)
      .map((entry) => [entry[0].toString('latin1'), this.verified(...entry)]);
  }

  highestKey(from: Key, to: Key): Key | undefined {
    return this.db
      .prepare<unknown[], Buffer | null>('SELECT max(key) FROM entries WHERE key >= ? AND key < ?')
      .pluck()
      .get(toBytes(from), toBytes(to))
      ?.toString('latin1');
  }

  private verified(key: Buffer, value: Buffer, checksum: number): Buffer {
    if (checksumOf(key, value) === checksum) return value;
    throw new DamagedFileError(`an entry of ${this.path} does not match its checksum`);
  }

  /** Writes entries and the checkpoint that they lead to in one transaction. */
  save(checkpoint: Checkpoint, entries: (write: WriteEntry) => void): void {
    this.db.transaction(() => {
      entries((key, value) => {
        if (value) this.upsert.run(key, value, checksumOf(key, value));
        else this.remove.run(key);
      });
      this.db
        .prepare('INSERT OR REPLACE INTO checkpoint VALUES (1, :owner, :offset, :inStepAt)')
        .run(checkpoint);
      while (shrink(this.db));
    })();
  }

  get bytes(): number {
    return sizeOf(this.db);
  }

  close(): void {
    this.db.close();
  }
}
