import fs from 'node:fs';
import Database from 'better-sqlite3';
import type { DataFolder } from '../data-folder.js';
import { messageOf, WeirError } from '../errors.js';
import { isBusy } from '../sqlite.js';

/**
 * Keeps other supervisors out of the data folder. It is a lock of the operating system's, taken through
 * SQLite, so it goes with the process however that ends.
 */
export function lockDataFolder(folder: DataFolder): { release(): void } {
  const pidFile = `${folder.lock}.pid`;
  let db: Database.Database | undefined;
  try {
    fs.mkdirSync(folder.root, { recursive: true });
    db = new Database(folder.lock, { timeout: 0 });
    db.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    fs.writeFileSync(pidFile, String(process.pid));
  } catch (error) {
    db?.close();
    if (!isBusy(error)) {
      throw new WeirError(
        `The data folder ${folder.root} cannot be used: ${messageOf(error)}.`,
        'Choose another with --data.',
      );
    }
    const pid = fs.existsSync(pidFile) ? ` (process ${fs.readFileSync(pidFile, 'utf8')})` : '';
    throw new WeirError(
      `Another supervisor${pid} is already running on ${folder.root}.`,
      'Stop it first, or give this one its own folder with --data. `weir sql` and `weir load` work beside it.',
    );
  }
  return {
    release() {
      fs.rmSync(pidFile, { force: true });
      db.close();
    },
  };
}
