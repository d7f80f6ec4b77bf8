import type { StepOf } from '../../plan/stages.js';
import { NO_VALUE_CODEC } from '../../state/table.js';
import { integerKey, readIntegerKey, timeKey } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import { Budget, type Change, type Emit, type OperatorContext, type Test } from '../operator.js';
import { Agenda } from '../parts/agenda.js';
import { writeArrival, type Held } from '../parts/held.js';
import { RowSet } from '../parts/row-set.js';
import { Sequence } from '../parts/sequence.js';
import { type Cursor, JoinOperator } from './join-operator.js';

/**
 * Joins two streams within an interval of time. A pair is given as soon as both rows are there. A row is kept
 * until the watermark has passed its interval, and only then is it known to have no match.
 */
export class IntervalJoin extends JoinOperator {
  private readonly sequence: Sequence;
  private readonly rows: readonly RowSet[];
  /** Per side, its rows by the last time that a match can have. */
  private readonly expiries: readonly Agenda<true>[];
  /** Per side, from when to when after a row its matches lie. */
  private readonly reaches: readonly (readonly [number, number])[];

  constructor(
    step: StepOf<'interval'>,
    test: Test | undefined,
    context: OperatorContext,
    emit: Emit,
  ) {
    super(step, test, context, emit);
    const { table, sides, lowerMs, upperMs } = step;
    this.sequence = new Sequence(context.tables, `${table}.appended`);
    this.rows = sides.map(
      ({ ties }, side) =>
        new RowSet({ table: `${table}.${side}` }, ties, writeArrival, context, side),
    );
    this.expiries = sides.map(
      (_, side) => new Agenda(context.tables, `${table}.${side}.expiries`, NO_VALUE_CODEC),
    );
    this.reaches = [
      [lowerMs, upperMs],
      [-upperMs, -lowerMs],
    ];
  }

  protected override handle(
    change: Change,
    side: number,
    budget: Budget,
    cursor?: Row,
  ): Row | undefined {
    const key = this.keyOf(change, side);
    if (key === undefined) return void this.pad(change, side, 1);
    const [own, others] = [this.rows[side], this.rows[1 - side]];
    const earliest = change.time + this.reaches[side][0];
    const latest = change.time + this.reaches[side][1];
    const [from, found] = (cursor ?? [key + integerKey(earliest), 0]) as Cursor;
    let matches = found;
    for (const [otherKey, held] of others.entries(from, key + integerKey(latest + 1))) {
      if (!budget.spend()) return [otherKey, matches] satisfies Cursor;
      const joined = this.pair(change, side, held.change);
      if (!joined) continue;
      matches = 1;
      this.give(joined, held.change.weight);
      if (!this.isOuter[1 - side] || held.tally > 0) continue;
      held.tally = 1;
      others.table.put(otherKey, held);
    }
    const ownKey = own.append(key + integerKey(change.time), this.sequence.next(), change, matches);
    this.expiries[side].insert(integerKey(latest) + ownKey, true);
    return undefined;
  }

  advance(watermark: number): boolean {
    const budget = new Budget();
    const isDone = this.expiries.every((expiries, side) =>
      expiries.work(timeKey(watermark), budget, (_, expiry) => {
        const { table } = this.rows[side];
        const key = expiry.slice(readIntegerKey(expiry, 0)[1]);
        const held = this.isOuter[side] ? (table.get(key) as Held) : undefined;
        if (held?.tally === 0) this.pad(held.change, side, 1, held.change.weight);
        table.delete(key);
        this.context.purged(1);
        return true;
      }),
    );
    this.output.flush();
    return isDone;
  }
}
