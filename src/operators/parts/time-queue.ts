import type { Codec, StateTable } from '../../state/table.js';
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
import { changeCodec, rowCodec, writeOrigin } from './held.js';
import { Sequence } from './sequence.js';

/**
 * Holds rows until the watermark has passed them, and then gives them in an order that does not depend on
 * how they arrived. A row at the watermark itself waits, since another with its time may still come.
 */
export class TimeQueue<V = Change> {
  private readonly agenda: Agenda<V>;
  private readonly sequence: Sequence;
  private readonly ties: RowKey;

  constructor(
    { tables }: OperatorContext,
    name: string,
    ties: readonly KeyColumn[],
    codec: Codec<V>,
  ) {
    this.agenda = new Agenda(tables, `${name}.queue`, codec);
    this.sequence = new Sequence(tables, `${name}.queued`);
    this.ties = new RowKey(ties);
  }

  /** For an operator with one port, which keeps the changes themselves. */
  static ofChanges(context: OperatorContext, name: string, ties: readonly KeyColumn[]): TimeQueue {
    return new TimeQueue(context, name, ties, changeCodec(rowCodec(context.versions)));
  }

  get table(): StateTable<V> {
    return this.agenda.table;
  }

  /** `place` starts with the `timeKey` of when it is due. Its source record and ties come after that. */
  add(change: Change, place: Key, value: V): void {
    const out = startKey(place);
    writeOrigin(out, change);
    this.ties.write(out, change.row);
    writeIntegerKey(out, this.sequence.next());
    this.agenda.insert(finishKey(out), value);
  }

  /** As `Agenda.work`. A value that `take` is done with is its own. */
  drain(watermark: number, take: (value: V, key: Key) => boolean, budget = new Budget()): boolean {
    return this.agenda.work(timeKey(watermark), budget, take);
  }
}
