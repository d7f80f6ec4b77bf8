import type { Change, Emit, Operator } from './operator.js';

export class Limit implements Operator {
  private seen = 0;

  constructor(
    private readonly skip: number,
    private readonly count: number,
    private readonly emit: Emit,
  ) {}

  get satisfied(): boolean {
    return this.seen >= this.skip + this.count;
  }

  apply(changes: Change[]): void {
    const start = this.skip - this.seen;
    this.seen += changes.length;
    this.emit(changes.slice(Math.max(0, start), Math.max(0, start + this.count)));
  }
}
