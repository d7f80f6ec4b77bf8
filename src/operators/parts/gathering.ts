/** Fewer entries say too little, and cost too little to matter. */
const SAMPLE_MIN = 4096;
/** So few entries are passed on before a second collection finds them. */
const FEW_ENTRIES = 1024;
/** Holding on is not worth it if it leaves more than this share of what passing on sooner would. */
const SHARE_LEFT_MAX = 0.85;
/** It is tried again after this many times the rows that it was judged on. */
const RETRY_AFTER = 12;

/**
 * Says when an operator that merges rows by key should pass them on. Rows that are held until a commit
 * outlive the garbage collector's nursery. So while they hardly merge, each batch goes on at once, and
 * while they merge only with their neighbours, few are held.
 */
export class Gathering {
  private rows = 0;
  /** Entries per row, when there first were `FEW_ENTRIES`. */
  private earlyShare?: number;
  private hurriedRows = 0;
  private hurriedEntries = 0;

  constructor(private readonly entriesMax: number) {}

  /** Call it after each batch, with the count of its rows and of all the entries that are held. */
  isDue(rows: number, entries: number): boolean {
    this.rows += rows;
    if (entries >= FEW_ENTRIES) this.earlyShare ??= entries / this.rows;
    return entries >= (this.hurriedRows > 0 ? this.hurriedEntries : this.entriesMax);
  }

  /** Call it whenever the entries are passed on. */
  passed(entries: number): void {
    if (this.hurriedRows > 0) this.hurriedRows -= this.rows;
    else if (entries >= SAMPLE_MIN) this.judge(entries / this.rows);
    this.rows = 0;
    this.earlyShare = undefined;
  }

  private judge(share: number): void {
    if (share <= SHARE_LEFT_MAX * Math.min(1, this.earlyShare ?? 1)) return;
    this.hurriedEntries = share > SHARE_LEFT_MAX ? 0 : FEW_ENTRIES;
    this.hurriedRows = RETRY_AFTER * this.rows;
  }
}
