import type { StepOf } from '../plan/stages.js';
import type { Change, Emit, Operator } from './operator.js';

export class Limit implements Operator {
  private seen = 0;

  constructor(
    private readonly step: StepOf<'limit'>,
    private readonly emit: Emit,
  ) {}

  get satisfied(): boolean {
    const { skip, count, ends } = this.step;
    return ends && this.seen >= skip + count;
  }

  apply(changes: Change[]): void {
    const start = this.step.skip - this.seen;
    this.seen += changes.length;
    this.emit(changes.slice(Math.max(0, start), Math.max(0, start + this.step.count)));
  }
}
