import { Batcher, Change, type Emit, type Operator, type OperatorContext } from './operator.js';
import { lateReject, type WindowGrid } from './window-grid.js';

/** Gives each row once per window that is open for it, with the window's bounds added. */
export class Windows implements Operator {
  private readonly output: Batcher;

  constructor(
    private readonly grid: WindowGrid,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    const { grid } = this;
    for (const change of changes) {
      const { row, weight, time, partition, offset } = change;
      const local = grid.toLocal(time);
      const first = grid.firstOpenEnd(local, change.watermark);
      const last = grid.lastEndOf(local);
      if (first > last) this.context.reject(lateReject(change));
      for (let end = first; end <= last; end += grid.advanceMs) {
        this.output.push(
          new Change([...row, end - grid.sizeMs, end], weight, time, partition, offset),
        );
      }
    }
    this.output.flush();
  }
}
