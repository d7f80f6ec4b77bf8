import type { StepOf } from '../../plan/stages.js';
import { integerKey, KEY_END, timeKey } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import {
  type Budget,
  type Change,
  type Emit,
  LOADED,
  NO_TIME,
  type OperatorContext,
  type Test,
} from '../operator.js';
import { type Waiting, waitingCodec, writeOrigin } from '../parts/held.js';
import { RowSet } from '../parts/row-set.js';
import { TimeQueue } from '../parts/time-queue.js';
import { type Cursor, JoinOperator } from './join-operator.js';

const [STREAM, TABLE] = [0, 1];

/**
 * Joins each row of a stream to the rows that a table has at that moment. With versions, the moment is the
 * row's event time: both sides wait for the watermark, and take their turns in order, the table first.
 * With reference data, the stream waits only until the table has been read to its end.
 */
export class LookupJoin extends JoinOperator {
  private readonly table: RowSet;
  private readonly waiting: TimeQueue<Waiting>;
  private readonly isVersioned: boolean;
  private isLoaded = false;

  constructor(
    step: StepOf<'lookup'>,
    test: Test | undefined,
    context: OperatorContext,
    emit: Emit,
  ) {
    super(step, test, context, emit);
    this.table = new RowSet(step, step.sides[TABLE].ties, writeOrigin, context, TABLE);
    this.waiting = new TimeQueue(context, step.table, [], waitingCodec(context.versions));
    this.isVersioned = step.role === 'versions';
  }

  override apply(changes: Change[], side: number): void {
    if (!this.isVersioned && (side === TABLE || this.isLoaded)) return super.apply(changes, side);
    for (const change of changes)
      this.waiting.add(change, timeKey(this.isVersioned ? change.time : 0) + integerKey(-side), {
        change,
        port: side,
      });
  }

  advance(watermark: number, byPort: readonly number[]): boolean {
    const isLoaded = byPort[TABLE] >= LOADED;
    const isDone = this.waiting.drain(
      this.isVersioned ? watermark : isLoaded ? Infinity : NO_TIME,
      ({ change, port }) => {
        if (this.isBehind) return false;
        this.backlog.take(change, port);
        return true;
      },
    );
    this.output.flush();
    this.isLoaded = isLoaded && isDone;
    return isDone && !this.isBehind;
  }

  protected override handle(
    change: Change,
    side: number,
    budget: Budget,
    cursor?: Row,
  ): Row | undefined {
    const key = this.keyOf(change, side);
    if (key === undefined) return void this.pad(change, side, 1);
    if (side === TABLE) return void this.table.add(this.table.keyOf(key, change), change);

    const [from, found] = (cursor ?? [key, 0]) as Cursor;
    let matches = found;
    for (const [rowKey, held] of this.table.entries(from, key + KEY_END)) {
      if (!budget.spend()) return [rowKey, matches] satisfies Cursor;
      const joined = this.pair(change, STREAM, held.change);
      if (!joined) continue;
      matches++;
      this.give(change.with(joined.row), held.change.weight);
    }
    if (matches === 0) this.pad(change, STREAM, 1);
    return undefined;
  }
}
