import { NO_VALUE_CODEC, ROW_CODEC, type StateTable } from '../../state/table.js';
import { type Key, readIntegerKey, timeKey } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import { Budget, type OperatorContext } from '../operator.js';
import { Agenda } from './agenda.js';

/** Does what a key's deadline calls for, and says whether that was all. It may set the key a later one. */
export type Expire = (key: Key, budget: Budget) => boolean;

type Deadline = [at: number, alarmAt: number];

/** A time per key. A deadline mostly moves later, and its alarm follows only when that goes off. */
export class Deadlines {
  private readonly deadlines: StateTable<Row>;
  private readonly alarms: Agenda<true>;

  constructor({ tables }: OperatorContext, name: string) {
    this.deadlines = tables.table(`${name}.deadlines`, ROW_CODEC);
    this.alarms = new Agenda(tables, `${name}.alarms`, NO_VALUE_CODEC);
  }

  /** It never moves a deadline to an earlier time. */
  extend(key: Key, at: number): void {
    const known = this.deadlines.get(key) as Deadline | undefined;
    if (!known) this.schedule(key, at);
    else if (at > known[0]) this.deadlines.put(key, [at, known[1]]);
  }

  clear(key: Key): void {
    const known = this.deadlines.get(key) as Deadline | undefined;
    if (!known) return;
    this.deadlines.delete(key);
    this.alarms.table.delete(timeKey(known[1]) + key);
  }

  /** For the deadlines before `time`. Says whether that was all. */
  pass(time: number, expire: Expire, budget = new Budget()): boolean {
    return this.alarms.work(timeKey(time), budget, (_, alarm) => {
      const key = alarm.slice(readIntegerKey(alarm, 0)[1]);
      const before = this.deadlines.get(key) as Deadline | undefined;
      if (before && before[0] < time && !expire(key, budget)) return false;
      const after = this.deadlines.get(key) as Deadline | undefined;
      if (after && after[0] >= time) this.schedule(key, after[0]);
      else if (after) this.deadlines.delete(key);
      return true;
    });
  }

  private schedule(key: Key, at: number): void {
    this.deadlines.put(key, [at, at]);
    this.alarms.add(timeKey(at) + key, true);
  }
}
