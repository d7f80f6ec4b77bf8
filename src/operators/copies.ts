import { createHash } from 'node:crypto';
import type { StepOf } from '../plan/stages.js';
import { ROW_CODEC, type StateTable } from '../state/table.js';
import { RowKey } from '../values/key.js';
import type { Row } from '../values/value.js';
import type { Change, Emit, Operator, OperatorContext } from './operator.js';

import { Expiry } from './parts/expiry.js';
import { arrivalKey } from './parts/held.js';

/** 132 bits. */
const HASH_LENGTH = 22;

/** Gives a changing result with no key one: a hash of the row, and which of the equal rows it is. */
export class Copies implements Operator {
  private readonly counts: StateTable<Row>;
  private readonly rowKey: RowKey;
  private readonly expiry?: Expiry;

  constructor(
    step: StepOf<'copies'>,
    context: OperatorContext,
    private readonly emit: Emit,
  ) {
    this.counts = context.tables.table(step.table, ROW_CODEC);
    this.rowKey = new RowKey(step.columns);
    this.expiry = Expiry.of(step, context, this.counts);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const identity = this.rowKey.of(change.row, arrivalKey(change));
      const hash = createHash('sha256')
        .update(identity, 'latin1')
        .digest('base64url')
        .slice(0, HASH_LENGTH);
      const before = (this.counts.get(hash)?.[0] ?? 0) as number;
      const after = before + change.weight;
      if (after > 0) {
        this.counts.put(hash, [after]);
        this.expiry?.touch(hash, change.time);
      } else if (before > 0) {
        this.counts.delete(hash);
        this.expiry?.forget(hash);
      }
      // If a TTL has taken the count, a retraction is of the first copy.
      change.row = [...change.row, `${hash}.${Math.max(before, after, 1)}`];
    }
    this.emit(changes);
  }

  advance(watermark: number): boolean {
    return this.expiry?.deleteExpired(watermark) ?? true;
  }
}
