import type { StepOf } from '../plan/stages.js';
import type { Row, Value } from '../values/value.js';
import {
  type Budget,
  type Change,
  type Emit,
  type OperatorContext,
  rejectFailed,
  type Test,
} from './operator.js';
import { FanOut } from './parts/fan-out.js';

type Cursor = [next: number, hasMatch: boolean];

/** Gives a row once per element of an array, or entry of a map. */
export class Unnest extends FanOut {
  constructor(
    private readonly step: StepOf<'unnest'>,
    private readonly test: Test | undefined,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    super(step.table, context, emit);
  }

  protected override handle(
    change: Change,
    _: number,
    budget: Budget,
    cursor: Row = [0, false],
  ): Row | undefined {
    const { row } = change;
    const elements = (row[this.step.of.index] ?? []) as readonly Value[];
    let [place, hasMatch] = cursor as Cursor;
    for (; place < elements.length; place++) {
      if (!budget.spend()) return [place, hasMatch] satisfies Cursor;
      const result = change.with([...row, elements[place], place + 1]);
      if (!this.passes(result)) continue;
      hasMatch = true;
      this.output.push(result);
    }
    if (this.step.outer && !hasMatch) this.output.push(change.with([...row, null, null]));
    return undefined;
  }

  private passes(change: Change): boolean {
    try {
      return this.test?.(change.row, change) ?? true;
    } catch (error) {
      rejectFailed(this.context, change, error);
      return false;
    }
  }
}
