/** Operators are synchronous, and know nothing of the log, SQLite or clocks. */
import { BATCH_ROWS } from '../limits.js';
import type { Tables } from '../state/table.js';
import type { RejectReason } from '../telemetry/reports.js';
import type { Row } from '../values/value.js';

/** The time of a row that has none. It is below every other, as is a watermark not yet known. */
export const NO_TIME = -Infinity;

/** A weighted row. Whoever is given one may change it and pass it on, but not its row's values. */
export class Change {
  constructor(
    public row: Row,
    /** 1 inserts, and -1 retracts a row that was inserted before. */
    public weight: number,
    /** Event time, in epoch milliseconds. */
    public time: number,
    /** Where the source record is, or -1 for a row that stands for many. */
    public partition = -1,
    public offset = -1,
    /** Its partition's watermark just before it. Only the first stage has it. */
    public watermark = NO_TIME,
  ) {}
}

export interface Reject {
  readonly reason: RejectReason;
  readonly error: string;
  readonly partition: number;
  readonly offset: number;
  /** The row as JSON, for when there is no source record to show. */
  readonly row?: string;
}

export type Emit = (changes: Change[]) => void;

export interface OperatorContext {
  readonly tables: Tables;
  readonly sourcePartitions: number;
  reject(reject: Reject): void;
  /** Counts state entries that time has made needless. */
  purged(count: number): void;
}

export interface Operator {
  apply(changes: Change[]): void;
  /** Passes on, or puts into state, all that it holds in memory. It comes before every commit. */
  flush?(): void;
  /**
   * Does one bounded step of what the watermark calls for, and says whether that was all. Until it
   * was, no changes are applied, but there may be commits. Watermarks only rise.
   */
  advance?(watermark: number): boolean;
  /** The watermark that would close all that its input so far has opened. */
  readonly horizon?: number;
  /** It wants no more input. */
  readonly satisfied?: boolean;
}

/** Gathers changes into batches of a bounded size. */
export class Batcher {
  private changes: Change[] = [];

  constructor(private readonly emit: Emit) {}

  push(change: Change): void {
    if (this.changes.push(change) >= BATCH_ROWS) this.flush();
  }

  flush(): void {
    if (this.changes.length === 0) return;
    const changes = this.changes;
    this.changes = [];
    this.emit(changes);
  }
}
