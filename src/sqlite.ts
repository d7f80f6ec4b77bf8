/** Opens Weir's SQLite files, all in the same way. */
import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { codeOf } from './errors.js';
import { LOCK_TIMEOUT_MS } from './limits.js';
import { FORMAT_VERSIONS, refuseNewerFormat, type StoredFormat } from './versions.js';

export type Sqlite = Database.Database;
export type Statement<Result = unknown> = Database.Statement<unknown[], Result>;

export interface FileOptions {
  readonly format: StoredFormat;
  /** Run once, when the file is made. */
  readonly schema: string;
  /** FULL survives a power cut. NORMAL may then lose the last transactions, but stays whole. */
  readonly synchronous: 'FULL' | 'NORMAL';
  /** Keeps other processes out for as long as it is open, and does not wait for them. */
  readonly exclusive?: boolean;
  readonly pageBytes?: number;
}

const CACHE_KIB = 2048;
const WAL_BYTES_KEPT = 8 * 1024 * 1024;

/** An empty path gives a private file that is deleted when it is closed. */
export function openDatabase(file: string, options: FileOptions): Sqlite {
  if (file !== '') fs.mkdirSync(path.dirname(file), { recursive: true });
  const db = new Database(file, { timeout: options.exclusive ? 0 : LOCK_TIMEOUT_MS });
  try {
    if (options.exclusive) db.pragma('locking_mode = EXCLUSIVE');
    const version = (): number => db.pragma('user_version', { simple: true }) as number;
    if (version() === 0) create(db, options, version);
    refuseNewerFormat(options.format, version(), file);
    db.pragma(`synchronous = ${options.synchronous}`);
    db.pragma(`cache_size = -${CACHE_KIB}`);
    db.pragma(`journal_size_limit = ${WAL_BYTES_KEPT}`);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** Several processes may do this at once. */
function create(db: Sqlite, options: FileOptions, version: () => number): void {
  db.pragma(`page_size = ${options.pageBytes ?? 4096}`);
  db.pragma('auto_vacuum = INCREMENTAL');
  for (const deadline = Date.now() + LOCK_TIMEOUT_MS; ;) {
    try {
      // Unlike other statements, this one does not wait for a lock.
      db.pragma('journal_mode = WAL');
      break;
    } catch (error) {
      if (!isBusy(error) || options.exclusive || Date.now() > deadline) throw error;
    }
  }
  db.transaction(() => {
    if (version() !== 0) return;
    db.exec(options.schema);
    db.pragma(`user_version = ${FORMAT_VERSIONS[options.format]}`);
  }).immediate();
}

export function isBusy(error: unknown): boolean {
  return codeOf(error).startsWith('SQLITE_BUSY');
}

/** What a file holds is not what was written to it. */
export class DamagedFileError extends Error {}

export function isDamaged(error: unknown): boolean {
  return error instanceof DamagedFileError || /^SQLITE_(?:CORRUPT|NOTADB)/.test(codeOf(error));
}

export function removeDatabase(file: string): void {
  for (const suffix of ['-wal', '-shm', '']) fs.rmSync(file + suffix, { force: true });
}

/** Free pages that are kept for reuse, and the most that one call gives back. */
const SPARE_PAGES = 256;
const RELEASED_PAGES_MAX = 2048;

/** Gives some free pages back to the file system. Says whether there are more to give. */
export function shrink(db: Sqlite): boolean {
  const surplus = (db.pragma('freelist_count', { simple: true }) as number) - SPARE_PAGES;
  if (surplus > 0) db.exec(`PRAGMA incremental_vacuum(${Math.min(surplus, RELEASED_PAGES_MAX)})`);
  return surplus > RELEASED_PAGES_MAX;
}

export function sizeOf(db: Sqlite): number {
  const read = (name: string): number => db.pragma(name, { simple: true }) as number;
  return read('page_count') * read('page_size');
}
