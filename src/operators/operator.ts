/** Operators are synchronous, and know nothing of the log, SQLite or clocks. */
import { ValueError } from '../errors.js';
import { BATCH_ROWS, STEP_ENTRIES } from '../limits.js';
import type { Tables } from '../state/table.js';
import type { RejectReason } from '../telemetry/reports.js';
import type { Row } from '../values/value.js';
import type { RowVersions } from './row-versions.js';

/** The time of a row that has none. It is below every other, as is a watermark not yet known. */
export const NO_TIME = -Infinity;

/** The watermark of reference data that has been read to its end. Infinity ends a snapshot's input. */
export const LOADED = Number.MAX_SAFE_INTEGER;

/** The weight of a table's record that is read again. It counts only if it is still its key's last. */
export const REFRESH = 2;

/** Where a source record is. All are -1 for a row that stands for many. */
export interface Origin {
  readonly source: number;
  readonly partition: number;
  readonly offset: number;
}

/** A weighted row. Whoever is given one may change it and pass it on, but not its row's values. */
export class Change implements Origin {
  constructor(
    public row: Row,
    /** 1 inserts. -1 retracts a row that was inserted before, with the same time and origin. */
    public weight: number,
    /** Event time, in epoch milliseconds. */
    public time: number,
    public source = -1,
    public partition = -1,
    public offset = -1,
    /**
     * Its partition's watermark just before it, until it has been judged by that. Infinity marks a row that
     * has no time, or lies in the future.
     */
    public watermark = NO_TIME,
  ) {}

  /** Another change from the same record. */
  with(row: Row, weight = this.weight, time = this.time): Change {
    return new Change(row, weight, time, this.source, this.partition, this.offset, this.watermark);
  }
}

export interface Reject extends Origin {
  readonly reason: RejectReason;
  readonly error: string;
  /** The row as JSON, for when there is no source record to show. */
  readonly row?: string;
}

export function rejectOf(
  { source, partition, offset }: Origin,
  reason: RejectReason,
  error: string,
  row?: string,
): Reject {
  return { reason, error, source, partition, offset, row };
}

export type Emit = (changes: Change[]) => void;

/** Generated code for a list of expressions, or for a condition. It throws what `rejectFailed` takes. */
export type Evaluate = (row: Row, change: Change) => Row;
export type Test = (row: Row, change: Change) => boolean;

export interface OperatorContext {
  readonly tables: Tables;
  readonly versions: RowVersions;
  /** The most that any source has. */
  readonly sourcePartitions: number;
  /** The wall clock. Only a TTL goes by it. */
  now(): number;
  reject(reject: Reject): void;
  /** Counts state entries that time has made needless. */
  purged(count: number): void;
}

/** JavaScript throws RangeError for a string or a number beyond its own limits. */
export function isRowFault(error: unknown): error is Error {
  return error instanceof ValueError || error instanceof RangeError;
}

/** Sets aside a row on which an expression has failed. Any other error is thrown again. */
export function rejectFailed(
  context: OperatorContext,
  change: Change,
  error: unknown,
  describe?: (row: Row) => string,
): void {
  if (!isRowFault(error)) throw error;
  // A retraction's insertion failed in the same way, so there is nothing to take back.
  if (change.weight > 0)
    context.reject(rejectOf(change, 'error', error.message, describe?.(change.row)));
}

export interface Operator {
  /** `port` says which of its inputs they come from. */
  apply(changes: Change[], port: number): void;
  /** Passes on, or puts into state, all that it holds in memory. It comes before every commit. */
  flush?(): void;
  /**
   * Does one bounded step of what the watermark calls for, and says whether that was all. Until it
   * was, no new input is read, but there may be commits. `watermark` is the lowest of `byPort`.
   */
  advance?(watermark: number, byPort: readonly number[]): boolean;
  /** Changes have called for more than one step of work, and the rest waits in state. */
  readonly isBehind?: boolean;
  /** Does one bounded step of that work. It is called once per turn, behind or not. */
  catchUp?(): void;
  /** The query wants no more input. */
  readonly satisfied?: boolean;
}

/** The state entries that one step may still handle. */
export class Budget {
  constructor(public left = STEP_ENTRIES) {}

  /** Says whether there was any left. */
  spend(): boolean {
    return this.left-- > 0;
  }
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
