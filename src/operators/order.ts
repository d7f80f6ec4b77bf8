import type { StepOf } from '../plan/stages.js';
import { timeKey } from '../values/key.js';
import {
  Batcher,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { TimeQueue } from './parts/time-queue.js';

/** Gives rows in the order of event time, once the watermark has passed them. */
export class Order implements Operator {
  private readonly queue: TimeQueue;
  private readonly output: Batcher;

  constructor({ table }: StepOf<'order'>, context: OperatorContext, emit: Emit) {
    this.queue = TimeQueue.ofChanges(context, table, []);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) this.queue.add(change, timeKey(change.time), change);
  }

  advance(watermark: number): boolean {
    const isDone = this.queue.drain(watermark, (change) => {
      this.output.push(change);
      return true;
    });
    this.output.flush();
    return isDone;
  }
}
