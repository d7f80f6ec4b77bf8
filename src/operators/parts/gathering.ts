/** Fewer entries say too little, and cost too little to matter. */
const SAMPLE_MIN = 4096;
/** Holding on is not worth it if it leaves more entries per row than this. */
const ENTRIES_PER_ROW_MAX = 0.9;
/** It is tried again after this many times the rows that it was judged on. */
const RETRY_AFTER = 12;

/**
 * Says when an operator that merges rows by key should pass them on. Rows that are held until a commit
 * outlive the garbage collector's nursery, so while they hardly merge, each batch goes on at once.
 */
export class Gathering {
  private rows = 0;
  private hurriedRows = 0;

  constructor(private readonly entriesMax: number) {}

  /** Call it after each batch, with the count of its rows and of all the entries that are held. */
  isDue(rows: number, entries: number): boolean {
    this.rows += rows;
    return this.hurriedRows > 0 || entries >= this.entriesMax;
  }

  /** Call it whenever the entries are passed on. */
  passed(entries: number): void {
    const { rows } = this;
    if (this.hurriedRows > 0) this.hurriedRows -= rows;
    else if (entries >= SAMPLE_MIN && entries > ENTRIES_PER_ROW_MAX * rows)
      this.hurriedRows = RETRY_AFTER * rows;
    this.rows = 0;
  }
}
