import type { Row } from '../../values/value.js';
import {
  Batcher,
  type Budget,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from '../operator.js';
import { Backlog } from './backlog.js';

/** An operator at which one change may have any number of results, which it gives in bounded steps. */
export abstract class FanOut implements Operator {
  protected readonly output: Batcher;
  protected readonly backlog: Backlog;

  constructor(table: string, context: OperatorContext, emit: Emit) {
    this.output = new Batcher(emit);
    this.backlog = new Backlog(context, table, (...args) => this.handle(...args));
  }

  /** Goes on from the cursor, if it has begun on this change before. Gives a cursor if the budget ran out. */
  protected abstract handle(
    change: Change,
    port: number,
    budget: Budget,
    cursor?: Row,
  ): Row | undefined;

  get isBehind(): boolean {
    return this.backlog.isBehind;
  }

  apply(changes: Change[], port: number): void {
    for (const change of changes) this.backlog.take(change, port);
    this.output.flush();
  }

  catchUp(): void {
    this.backlog.catchUp();
    this.output.flush();
  }
}
