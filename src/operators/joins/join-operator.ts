import { keepsUnmatched } from '../../plan/logical.js';
import type { Joining } from '../../plan/stages.js';
import { type Key, RowKey } from '../../values/key.js';
import { concatRows, type Row } from '../../values/value.js';
import { Change, type Emit, type OperatorContext, rejectFailed, type Test } from '../operator.js';
import { FanOut } from '../parts/fan-out.js';

/** Where a row's search of the other side goes on, and how many matches it has had. */
export type Cursor = [from: Key, matches: number];

/** What all joins share. Port 0 is the left side. */
export abstract class JoinOperator extends FanOut {
  /** Per side, whether its rows are given even with no match. */
  protected readonly isOuter: readonly boolean[];
  private readonly keys: readonly RowKey[];
  /** Per side, the columns of its key that must not be NULL. */
  private readonly required: readonly (readonly number[])[];
  private readonly nulls: readonly Row[];

  constructor(
    { table, type, sides, nullsMatch }: Joining,
    private readonly test: Test | undefined,
    protected readonly context: OperatorContext,
    emit: Emit,
  ) {
    super(table, context, emit);
    this.isOuter = sides.map((_, side) => keepsUnmatched(type, side));
    this.keys = sides.map(({ key }) => new RowKey(key));
    this.required = sides.map(({ key }) =>
      key.filter((_, place) => !nullsMatch[place]).map(({ index }) => index),
    );
    this.nulls = sides.map(({ width }) => new Array<null>(width).fill(null));
  }

  /** Undefined for a row that can match nothing. */
  protected keyOf({ row }: Change, side: number): Key | undefined {
    return this.required[side].some((index) => row[index] === null)
      ? undefined
      : this.keys[side].of(row);
  }

  /**
   * The joined row, with the change's weight, if the two meet the condition. It has the left row's origin,
   * and the later of the two times.
   */
  protected pair(change: Change, side: number, other: Change): Change | undefined {
    const left = side === 0 ? change : other;
    const right = side === 0 ? other : change;
    const time = Math.max(left.time, right.time);
    const joined = new Change(
      concatRows(left.row, right.row),
      change.weight,
      time,
      left.source,
      left.partition,
      left.offset,
    );
    try {
      return !this.test || this.test(joined.row, joined) ? joined : undefined;
    } catch (error) {
      rejectFailed(this.context, joined, error);
      return undefined;
    }
  }

  protected give(change: Change, copies: number): void {
    for (let copy = 1; copy < copies; copy++) this.output.push(change.with(change.row));
    this.output.push(change);
  }

  /** Gives a row with NULLs for the other side, if its side is outer. */
  protected pad(change: Change, side: number, weight: number, copies = 1): void {
    if (!this.isOuter[side]) return;
    const row =
      side === 0 ? concatRows(change.row, this.nulls[1]) : concatRows(this.nulls[0], change.row);
    this.give(change.with(row, weight), copies);
  }
}
