import { ValueError } from '../errors.js';
import type { Row } from '../values/value.js';
import type { Change, Emit, Operator, OperatorContext } from './operator.js';

export interface CalcCode {
  /** Gives the changes that pass the filter, with their new rows. */
  run(changes: Change[], fail: (change: Change, error: unknown) => void): Change[];
  /** The columns that it reads, as JSON. */
  describe(row: Row): string;
}

/** Filters and projects. */
export class Calc implements Operator {
  constructor(
    private readonly code: CalcCode,
    private readonly context: OperatorContext,
    private readonly emit: Emit,
  ) {}

  apply(changes: Change[]): void {
    const passed = this.code.run(changes, this.fail);
    if (passed.length > 0) this.emit(passed);
  }

  private readonly fail = ({ row, weight, partition, offset }: Change, error: unknown): void => {
    // JavaScript throws RangeError for a string or a number beyond its own limits.
    if (!(error instanceof ValueError || error instanceof RangeError)) throw error;
    // The row's insertion failed in the same way, so there is nothing to retract.
    if (weight < 0) return;
    this.context.reject({
      reason: 'error',
      error: error.message,
      partition,
      offset,
      row: this.code.describe(row),
    });
  };
}
