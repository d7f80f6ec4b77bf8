import type { Aggregation, StepOf } from '../plan/stages.js';
import { NO_VALUE_CODEC, type StateEntry, type StateTable } from '../state/table.js';
import { integerKey, type Key, KEY_END, readIntegerKey, RowKey, timeKey } from '../values/key.js';
import type { Row } from '../values/value.js';
import {
  Batcher,
  Budget,
  Change,
  type Emit,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';
import { type AccumulatorCode, emptyGroup, GroupCodec } from './parts/accumulators.js';
import { Agenda } from './parts/agenda.js';
import { TrackedValues } from './parts/tracked-values.js';

/**
 * A session is its accumulators, its keys, and then these. Its id is the time of the row that opened it,
 * and keeps its tracked values in place while its bounds move.
 */
const [START, END, ID] = [-3, -2, -1];

const boundOf = (session: Row, which: number): number => session.at(which) as number;

/** Groups rows that are at most a gap apart, and gives each group once no row can join it any more. */
export class Sessions implements Operator {
  private readonly aggregation: Aggregation;
  /** By the group's key and the session's end. */
  private readonly sessions: StateTable<Row>;
  /** The same, by end first. */
  private readonly ends: Agenda<true>;
  private readonly values: TrackedValues;
  private readonly groupKey: RowKey;
  private readonly output: Batcher;
  /** For early results: the sessions that have changed since their last row was given. */
  private readonly unshown = new Map<Key, Row>();

  constructor(
    private readonly step: StepOf<'sessions'>,
    private readonly code: AccumulatorCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { table, slots, keys } = (this.aggregation = step.aggregation);
    this.sessions = context.tables.table(table, new GroupCodec(slots));
    this.ends = new Agenda(context.tables, `${table}.ends`, NO_VALUE_CODEC);
    this.values = new TrackedValues(step.aggregation, code, context.tables);
    this.groupKey = new RowKey(keys.map(({ type }, index) => ({ index, type })));
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) this.add(change);
    this.output.flush();
  }

  private add(change: Change): void {
    const { row, time } = change;
    const { slots, keys } = this.aggregation;
    const group = this.groupKey.of(row);
    const end = time + this.step.gapMs;
    // Sessions are at least a gap long and do not touch, so a row meets two at most.
    const met = this.sessions
      .scan(group + integerKey(time), group + KEY_END, 2)
      .filter(([, each]) => boundOf(each, START) <= end);
    const [first, second] = [met.at(0)?.[1], met.at(1)?.[1]];
    const opened = (): Row => [...emptyGroup(slots), ...row.slice(0, keys.length), time, end, time];
    const session = first ? (this.step.early ? this.code.copy(first) : first) : opened();
    try {
      this.code.add(session, row, 1);
    } catch (error) {
      return rejectFailed(this.context, change, error);
    }

    for (const entry of met) this.remove(group, entry);
    const valuesKey = group + integerKey(boundOf(session, ID));
    this.values.addRow(valuesKey, session, row, 1);
    if (second) {
      this.code.merge(session, second);
      this.values.absorb(valuesKey, session, group + integerKey(boundOf(second, ID)));
    }
    const newEnd = Math.max(end, boundOf(second ?? session, END));
    session.splice(START, 2, Math.min(time, boundOf(session, START)), newEnd);
    this.sessions.put(group + integerKey(newEnd), session);
    this.ends.add(integerKey(newEnd) + group, true);
    if (this.step.early) this.unshown.set(group + integerKey(newEnd), session);
  }

  private remove(group: Key, [key, session]: StateEntry<Row>): void {
    this.sessions.delete(key);
    this.ends.table.delete(integerKey(boundOf(session, END)) + group);
    if (this.step.early && !this.unshown.delete(key)) this.give(session, -1);
  }

  private give(session: Row, weight: number): void {
    this.output.push(new Change(session.slice(0, ID), weight, boundOf(session, END) - 1));
  }

  flush(): void {
    for (const session of this.unshown.values()) this.give(session, 1);
    this.unshown.clear();
    this.output.flush();
  }

  advance(watermark: number): boolean {
    this.flush();
    const budget = new Budget();
    const isDone = this.ends.work(timeKey(watermark), budget, (_, endKey) => {
      const [end, length] = readIntegerKey(endKey, 0);
      const group = endKey.slice(length);
      const session = this.sessions.get(group + integerKey(end)) as Row;
      const valuesKey = group + integerKey(boundOf(session, ID));
      if (!this.values.purge(valuesKey, valuesKey + KEY_END, budget)) return false;
      this.sessions.delete(group + integerKey(end));
      this.context.purged(1);
      if (!this.step.early) this.give(session, 1);
      return true;
    });
    this.output.flush();
    return isDone;
  }
}
