/** A materialized view's rows in SQLite. Any process may read it, and any may bring it up to date. */
import { SEARCHABLE_COLUMNS_MAX } from '../limits.js';
import type { Index } from '../plan/declarations.js';
import type { Relation } from '../plan/relation.js';
import { openDatabase, shrink, type Sqlite, type Statement } from '../sqlite.js';
import { decodeRow, writeRow } from '../values/binary.js';
import { ByteWriter } from '../values/bytes.js';
import { type Key, RowKey, valueKey } from '../values/key.js';
import { matchName } from '../values/names.js';
import { isComposite } from '../values/types.js';
import type { Row, Value } from '../values/value.js';

/** The name that a view's column has in SQLite, if it has one. It holds the value's key. */
export function searchColumn({ columns }: Relation, index: number): string | undefined {
  return index < SEARCHABLE_COLUMNS_MAX && !isComposite(columns[index].type)
    ? `c${index}`
    : undefined;
}

export function keyBytes(key: Key): Buffer {
  return Buffer.from(key, 'latin1');
}

export function viewKey({ key = [], columns }: Relation): RowKey {
  return new RowKey(key.map((index) => ({ index, type: columns[index].type })));
}

/** Made by `pushDown`, from column numbers and placeholders alone. */
export interface ViewQuery {
  readonly conditions: readonly string[];
  readonly parameters: readonly (Buffer | number)[];
  readonly orderBy: readonly string[];
  readonly limit?: number;
}

function selectSql({ conditions, orderBy }: ViewQuery): string {
  // The plus keeps SQLite from walking the index on time when the one on the key would do.
  return `SELECT row, time FROM rows WHERE ${[...conditions, '+time >= ?'].join(' AND ')}
    ${orderBy.length > 0 ? `ORDER BY ${orderBy.join(', ')}` : ''} LIMIT ?`;
}

/** Undefined for an old version of the view that lacks one of them. */
function sqliteColumns(relation: Relation, index: Index): string | undefined {
  const names = relation.columns.map(({ name }) => name);
  const columns = index.columns.map((name) =>
    matchName(name, names)
      .map((place) => searchColumn(relation, place))
      .at(0),
  );
  return columns.includes(undefined) ? undefined : columns.join();
}

export class ViewTable {
  private readonly db: Sqlite;
  private readonly rowKey?: RowKey;
  private readonly searchable: readonly { index: number; keyOf: (value: Value) => Key }[];
  private readonly insert: Statement;
  private readonly remove: Statement;
  private readonly encoded = new ByteWriter();

  constructor(file: string, relation: Relation) {
    const indexes = [...relation.columns.keys()].filter((index) => searchColumn(relation, index));
    const schema = `
      CREATE TABLE rows (key BLOB, time INTEGER NOT NULL, row BLOB NOT NULL ${indexes.map((index) => `, c${index} BLOB`).join('')});
      ${relation.changing ? 'CREATE UNIQUE INDEX by_key ON rows (key);' : ''}
      
      CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;`;
    this.db = openDatabase(file, { format: 'view', schema, synchronous: 'NORMAL' });
    this.rowKey = relation.changing ? viewKey(relation) : undefined;
    this.searchable = indexes.map((index) => ({
      index,
      keyOf: valueKey(relation.columns[index].type),
    }));
    try {
      this.insert = this.db.prepare(
        `INSERT OR REPLACE INTO rows VALUES (?, ?, ?${', ?'.repeat(indexes.length)})`,
      );
      this.remove = this.db.prepare('DELETE FROM rows WHERE key = ?');
    } catch (error) {
      this.db.close();
      throw error;
    }
  }

  /** Gives it just these indexes, and the one that retention needs. */
  setIndexes(relation: Relation, indexes: readonly Index[]): void {
    const wanted = [
      ...(relation.retention ? ['time'] : []),
      ...indexes.flatMap((index) => sqliteColumns(relation, index) ?? []),
    ];
    const stored = (): string[] =>
      this.db
        .prepare<[], string>("SELECT name FROM sqlite_schema WHERE name GLOB 'on *'")
        .pluck()
        .all()
        .map((name) => name.slice('on '.length));
    const isAmong =
      (list: readonly string[]) =>
      (columns: string): boolean =>
        list.includes(columns);
    if (stored().every(isAmong(wanted)) && wanted.every(isAmong(stored()))) return;
    this.change(() => {
      for (const columns of stored())
        if (!wanted.includes(columns)) this.db.exec(`DROP INDEX "on ${columns}"`);
      for (const columns of wanted)
        this.db.exec(`CREATE INDEX IF NOT EXISTS "on ${columns}" ON rows (${columns})`);
    });
  }

  /** The one of them that SQLite would use. */
  indexFor(query: ViewQuery, relation: Relation, indexes: readonly Index[]): Index | undefined {
    const steps = this.db
      .prepare<unknown[], { detail: string }>(`EXPLAIN QUERY PLAN ${selectSql(query)}`)
      .all(...query.parameters, 0, -1);
    return indexes.find((index) =>
      steps.some(({ detail }) =>
        `${detail} `.includes(`INDEX on ${String(sqliteColumns(relation, index))} `),
      ),
    );
  }

  /** How long a change waits for another process's, with the event loop blocked. */
  setPatience(millis: number): void {
    this.db.pragma(`busy_timeout = ${millis}`);
  }

  /** Runs `work` in one transaction. */
  change<T>(work: () => T): T {
    return this.db.transaction(work).immediate();
  }

  /** Small facts that change together with the rows. */
  note(name: string): Row | undefined {
    const bytes = this.db
      .prepare<[string], Buffer>('SELECT value FROM notes WHERE name = ?')
      .pluck()
      .get(name);
    return bytes && decodeRow(bytes);
  }

  setNote(name: string, value: readonly Value[]): void {
    this.db.prepare('INSERT OR REPLACE INTO notes VALUES (?, ?)').run(name, this.encode(value));
  }

  private encode(row: readonly Value[]): Buffer {
    writeRow(this.encoded.reset(), row);
    return this.encoded.view();
  }

  put(row: Row, time: number): void {
    const cells = this.searchable.map(({ index, keyOf }) =>
      row[index] === null ? null : keyBytes(keyOf(row[index])),
    );
    this.insert.run(
      this.rowKey ? keyBytes(this.rowKey.of(row)) : null,
      time,
      this.encode(row),
      ...cells,
    );
  }

  delete(row: Row): void {
    if (this.rowKey) this.remove.run(keyBytes(this.rowKey.of(row)));
  }

  clear(): void {
    this.db.exec('DELETE FROM rows; DELETE FROM notes');
  }

  /** Deletes up to `limit` rows older than the cutoff, and says how many. */
  purge(cutoff: number, limit: number): number {
    if (!this.db.prepare('SELECT 1 FROM rows WHERE time < ? LIMIT 1').get(cutoff)) return 0;
    return this.change(() => {
      const sql = 'DELETE FROM rows WHERE rowid IN (SELECT rowid FROM rows WHERE time < ? LIMIT ?)';
      const { changes } = this.db.prepare(sql).run(cutoff, limit);
      shrink(this.db);
      return changes;
    });
  }

  /** Rows older than the cutoff are never given, purged yet or not. */
  *select(query: ViewQuery, cutoff: number): Generator<[Row, number]> {
    const select = this.db.prepare<unknown[], [Buffer, number]>(selectSql(query)).raw();
    for (const [bytes, time] of select.iterate(...query.parameters, cutoff, query.limit ?? -1))
      yield [decodeRow(bytes), time];
  }

  close(): void {
    this.db.close();
  }
}
