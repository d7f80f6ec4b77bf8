import type { StepOf } from '../../plan/stages.js';
import { KEY_END } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import type { Budget, Change, Emit, OperatorContext, Test } from '../operator.js';
import { writeArrival } from '../parts/held.js';
import { RowSet } from '../parts/row-set.js';
import { Sequence } from '../parts/sequence.js';
import { type Cursor, JoinOperator } from './join-operator.js';

/** Keeps the rows of both sides, and the join of them up to date. A row of an outer side counts its matches. */
export class RegularJoin extends JoinOperator {
  private readonly rows: readonly RowSet[];
  private readonly onlyInserts: readonly boolean[];
  private readonly sequence: Sequence;

  constructor(step: StepOf<'join'>, test: Test | undefined, context: OperatorContext, emit: Emit) {
    super(step, test, context, emit);
    this.onlyInserts = step.sides.map(({ onlyInserts }) => onlyInserts);
    this.sequence = new Sequence(context.tables, `${step.table}.appended`);
    this.rows = step.sides.map(
      ({ ties }, side) =>
        new RowSet(
          { table: `${step.table}.${side}`, ttl: step.ttl },
          ties,
          writeArrival,
          context,
          side,
        ),
    );
  }

  protected override handle(
    change: Change,
    side: number,
    budget: Budget,
    cursor?: Row,
  ): Row | undefined {
    const { weight } = change;
    const key = this.keyOf(change, side);
    if (key === undefined) return void this.pad(change, side, weight);
    const [own, others] = [this.rows[side], this.rows[1 - side]];
    const ownKey = this.onlyInserts[side] ? undefined : own.keyOf(key, change);
    // A TTL has taken it, and with it the knowledge of what it was joined to.
    if (ownKey !== undefined && weight < 0 && !own.table.get(ownKey)) return undefined;

    const [from, found] = (cursor ?? [key, 0]) as Cursor;
    let matches = found;
    for (const [otherKey, held] of others.entries(from, key + KEY_END)) {
      if (!budget.spend()) return [otherKey, matches] satisfies Cursor;
      const other = held.change;
      const joined = this.pair(change, side, other);
      if (!joined) continue;
      matches += other.weight;
      if (held.tally === 0) this.pad(other, 1 - side, -1, other.weight);
      this.give(joined, other.weight);
      if (!this.isOuter[1 - side]) continue;
      held.tally += weight;
      others.table.put(otherKey, held);
      if (held.tally === 0) this.pad(other, 1 - side, 1, other.weight);
    }
    if (ownKey === undefined) own.append(key, this.sequence.next(), change, matches);
    const tally = ownKey === undefined ? matches : own.add(ownKey, change, matches)?.tally;
    if (tally === 0) this.pad(change, side, weight);
    return undefined;
  }

  advance(watermark: number): boolean {
    return this.rows.every((rows) => rows.expire(watermark));
  }
}
