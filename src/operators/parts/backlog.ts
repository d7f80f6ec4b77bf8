import { STEP_ENTRIES } from '../../limits.js';

import { integerKey, KEY_END } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import { Budget, type Change, type OperatorContext } from '../operator.js';
import { Agenda } from './agenda.js';
import { type Waiting, waitingCodec } from './held.js';
import { Sequence } from './sequence.js';

type Handle = (change: Change, port: number, budget: Budget, cursor?: Row) => Row | undefined;

/** Enough for all the rows of one read, if each has a few results. */
const TURN_ENTRIES = 4 * STEP_ENTRIES;

/** The changes that an operator has had no turn for yet. They wait in state, in order. */
export class Backlog {
  isBehind: boolean;
  private readonly waiting: Agenda<Waiting>;
  private readonly sequence: Sequence;
  private budget = new Budget(TURN_ENTRIES);

  constructor(
    { tables, versions }: OperatorContext,
    name: string,
    private readonly handle: Handle,
  ) {
    this.waiting = new Agenda(tables, `${name}.backlog`, waitingCodec(versions));
    this.sequence = new Sequence(tables, `${name}.backlogged`);
    this.isBehind = this.waiting.table.scan('', KEY_END, 1).length > 0;
  }

  take(change: Change, port: number): void {
    const cursor = this.isBehind ? undefined : this.handle(change, port, this.budget);
    if (!this.isBehind && !cursor) return;
    this.waiting.insert(integerKey(this.sequence.next()), { change, port, cursor });
    this.isBehind = true;
  }

  catchUp(): void {
    const budget = (this.budget = new Budget(TURN_ENTRIES));
    if (!this.isBehind) return;
    this.isBehind = !this.waiting.work(KEY_END, budget, (waiting, key) => {
      const cursor = this.handle(waiting.change, waiting.port, budget, waiting.cursor);
      if (cursor) this.waiting.table.put(key, { ...waiting, cursor });
      return !cursor;
    });
  }
}
