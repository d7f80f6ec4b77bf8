import type { Row } from '../values/value.js';
import {
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';

export interface CalcCode {
  /** Gives the changes that pass the filter, with their new rows. */
  run(changes: Change[], fail: (change: Change, error: unknown) => void): Change[];
  /** The columns that it reads, as JSON. */
  readonly describe: (row: Row) => string;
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

  private readonly fail = (change: Change, error: unknown): void =>
    rejectFailed(this.context, change, error, this.code.describe);
}
