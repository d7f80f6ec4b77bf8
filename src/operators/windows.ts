import { lateReject } from './event-time.js';
import {
  Batcher,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';
import type { WindowGrid } from './parts/window-grid.js';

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
      const local = grid.toLocal(change.time);
      const first = grid.firstOpenEnd(local, change.watermark);
      const last = grid.lastEndOf(local);
      if (change.watermark === Infinity || first > last) {
        this.context.reject(lateReject(change, 'its windows had closed'));
        continue;
      }
      for (let end = first; end <= last; end += grid.advanceMs) {
        this.output.push(change.with([...change.row, grid.startOf(end), end]));
      }
    }
    this.output.flush();
  }
}
