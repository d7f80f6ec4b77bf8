import type { StateTable } from '../../state/table.js';
import {
  finishKey,
  type Key,
  type KeyColumn,
  RowKey,
  startKey,
  timeKey,
  writeIntegerKey,
} from '../../values/key.js';
import { Budget, type Change, type OperatorContext } from '../operator.js';
import { Agenda } from './agenda.js';
import { CHANGE_CODEC, writeOrigin } from './held.js';
import { Sequence } from './sequence.js';

/**
 * Holds rows until the watermark has passed them, and then gives them in an order that does not depend on
 * how they arrived. A row at the watermark itself waits, since another with its time may still come.
 */
export class TimeQueue {
  private readonly agenda: Agenda<Change>;
  private readonly sequence: Sequence;
  private readonly ties: RowKey;

  constructor({ tables }: OperatorContext, name: string, ties: readonly KeyColumn[]) {
    this.agenda = new Agenda(tables, `${name}.queue`, CHANGE_CODEC);
    this.sequence = new Sequence(tables, `${name}.queued`);
    this.ties = new RowKey(ties);
  }

  get table(): StateTable<Change> {
    return this.agenda.table;
  }

  /** `place` starts with the `timeKey` of when it is due. Its source record and ties come after that. */
  add(change: Change, place: Key = timeKey(change.time)): void {
    const out = startKey(place);
    writeOrigin(out, change);
    this.ties.write(out, change.row);
    writeIntegerKey(out, this.sequence.next());
    this.agenda.insert(finishKey(out), change);
  }

  /** As `Agenda.work`. A change that `take` is done with is its own. */
  drain(
    watermark: number,
    take: (change: Change, key: Key) => boolean,
    budget = new Budget(),
  ): boolean {
    return this.agenda.work(timeKey(watermark), budget, take);
  }
}
