import type { StepOf } from '../plan/stages.js';
import type { Change, Emit, Operator, OperatorContext } from './operator.js';
import { Drain } from './parts/drain.js';
import { writeArrival, type Held } from './parts/held.js';
import { RowSet } from './parts/row-set.js';

/** For a snapshot: takes insertions and retractions, and gives what is left when the input ends. */
export class Settle implements Operator {
  private readonly rows: RowSet;
  private readonly drain: Drain<Held>;

  constructor(step: StepOf<'settle'>, context: OperatorContext, emit: Emit) {
    this.rows = new RowSet(step, step.columns, writeArrival, context);
    const copiesOf = ({ change }: Held): Change[] =>
      Array.from({ length: change.weight }, () => change.with(change.row, 1));
    this.drain = new Drain(this.rows.table, copiesOf, emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) this.rows.add(this.rows.keyOf('', change), change);
  }

  advance(watermark: number): boolean {
    return watermark < Infinity || this.drain.step();
  }
}
