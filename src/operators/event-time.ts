/** The operators that only judge or change a row's event time. They keep no state. */
import type { StepOf } from '../plan/stages.js';
import { formatTimestamp, toEpochMillis } from '../values/time.js';
import type { Exact } from '../values/value.js';
import {
  type Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
  type Reject,
  rejectOf,
} from './operator.js';
import { WindowGrid } from './parts/window-grid.js';

/** Also for a row that its source let through for the sake of queries that do not use time. */
export function lateReject(change: Change, consequence: string): Reject {
  const { time, watermark } = change;
  if (time === NO_TIME)
    return rejectOf(
      change,
      'untimed',
      'its time is missing, null, or outside the years 0000 to 9999',
    );
  const at = formatTimestamp(time, 3, 'trimmed');
  if (watermark === Infinity)
    return rejectOf(change, 'future', `its time is ${at}, which is too far ahead of the clock`);
  return rejectOf(
    change,
    'late',
    `its time is ${at}, and ${consequence}: the watermark was at ${formatTimestamp(watermark, 3, 'trimmed')}`,
  );
}

/** Sets aside the rows that are behind their own partition's watermark. */
export class Punctual implements Operator {
  constructor(
    private readonly context: OperatorContext,
    private readonly emit: Emit,
  ) {}

  apply(changes: Change[]): void {
    const punctual = changes.filter((change) => {
      if (change.time < change.watermark || change.time === NO_TIME) {
        this.context.reject(lateReject(change, 'later rows had had their turn'));
        return false;
      }
      change.watermark = NO_TIME;
      return true;
    });
    if (punctual.length > 0) this.emit(punctual);
  }
}

/** A row whose new time is NULL keeps its old one. */
export class Retime implements Operator {
  private readonly column: number;
  private readonly timeOf: (value: Exact) => number;

  constructor(
    step: StepOf<'retime' | 'close'>,
    private readonly emit: Emit,
  ) {
    if (step.kind === 'retime') {
      this.column = step.column.index;
      this.timeOf = (value) => toEpochMillis(value, step.precision);
    } else {
      const grid = new WindowGrid(step.window);
      this.column = step.endColumn;
      this.timeOf = (end) => grid.closingTime(end as number) - 1;
    }
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const value = change.row[this.column];
      if (value !== null) change.time = this.timeOf(value as Exact);
      change.watermark = NO_TIME;
    }
    this.emit(changes);
  }
}
