/** A task's SQLite file. It holds what committed transactions logged, up to an offset. */
import { openDatabase, shrink, sizeOf, type Sqlite } from '../sqlite.js';
import { BlockRows, BLOCKS_SCHEMA } from './block-rows.js';

const SCHEMA = `${BLOCKS_SCHEMA}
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

export class StateFile {
  readonly blocks: BlockRows;
  private readonly db: Sqlite;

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
      this.blocks = new BlockRows(db);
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

  /**
   * Runs `write` in one transaction, with the checkpoint that it leads to if there is one. The blocks may
   * be ahead of the checkpoint, since replaying a change does no harm.
   */
  save(write: () => Checkpoint | undefined): void {
    this.db.transaction(() => {
      const checkpoint = write();
      if (!checkpoint) return;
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
