import { CHANGED_KEYS_MAX } from '../limits.js';
import { type Aggregation, groupKeyColumns } from '../plan/stages.js';
import type { StateTable } from '../state/table.js';
import { integerKey, type Key, KEY_END, RowKey } from '../values/key.js';
import { concatRows, type Row } from '../values/value.js';
import {
  Batcher,
  Budget,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';
import { type AccumulatorCode, emptyGroup, GroupCodec } from './parts/accumulators.js';
import { deleteRange } from './parts/agenda.js';

import { Expiry } from './parts/expiry.js';
import { Gathering } from './parts/gathering.js';
import { TrackedValues } from './parts/tracked-values.js';
import { WindowGrid } from './parts/window-grid.js';

const NO_BOUNDS: Row = [];

/** A group that has had input since the last flush. */
interface Touched {
  /** The accumulators, and then the event time of the group's row. */
  readonly group: Row;
  /** With a window, its bounds too. */
  readonly keys: Row;
  /** The group as the operators after this one know it. */
  readonly stored?: Row;
}

/**
 * Keeps a row per group up to date. Each flush retracts a changed group's row and gives its new one. With a
 * window, a group is per window, and is forgotten when that closes.
 */
export class Running implements Operator {
  private readonly groups: StateTable<Row>;
  private readonly values: TrackedValues;
  private readonly expiry?: Expiry;
  private readonly grid?: WindowGrid;
  private readonly groupKey: RowKey;
  private readonly width: number;
  private readonly empty: Row;
  private readonly output: Batcher;
  private readonly gathering = new Gathering(CHANGED_KEYS_MAX);
  private touched = new Map<Key, Touched>();
  /** All windows that end before this have been purged. */
  private purgedUntil = NO_TIME;

  constructor(
    private readonly aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { table, slots, keys, window } = aggregation;
    this.groups = context.tables.table(table, new GroupCodec(slots));
    this.values = new TrackedValues(aggregation, code, context.tables);
    this.expiry = Expiry.of(aggregation, context, this.groups);
    this.grid = window && new WindowGrid(window);
    this.groupKey = new RowKey(groupKeyColumns(aggregation));
    this.width = slots.length;
    this.empty = [...emptyGroup(slots), NO_TIME];
    this.output = new Batcher(emit);
    // With no GROUP BY there is one row, even before any input.
    if (keys.length === 0 && !window) this.touch('', []);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      try {
        if (this.grid) this.addToWindows(change, this.grid);
        else this.add(this.groupKey.of(change.row), change.row, change.time);
      } catch (error) {
        // The group is one row, and its count is that row's weight.
        rejectFailed(this.context, change.with(change.row, change.row[0] as number), error);
      }
      // One row may count in many windows.
      if (this.touched.size >= CHANGED_KEYS_MAX) this.flush();
    }
    if (!this.grid && this.gathering.isDue(changes.length, this.touched.size)) this.flush();
  }

  private addToWindows({ row }: Change, grid: WindowGrid): void {
    const [sliceEnd, first] = row.slice(-2) as number[];
    const last =
      this.aggregation.windowEndColumn === undefined ? grid.lastEndOf(sliceEnd - 1) : first;
    for (let end = first; end <= last; end += grid.advanceMs) {
      this.add(this.groupKey.of(row, integerKey(end)), row, grid.closingTime(end) - 1, [
        grid.startOf(end),
        end,
      ]);
    }
  }

  private add(key: Key, row: Row, time: number, bounds = NO_BOUNDS): void {
    const { group } = this.touched.get(key) ?? this.touch(key, this.keysOf(row, bounds));
    this.code.merge(group, row);
    if (time > (group[this.width] as number)) group[this.width] = time;
    this.values.addLists(key, group, row);
    this.expiry?.touch(key, time);
  }

  private keysOf(row: Row, bounds: Row): Row {
    const keys = row.slice(this.width, -2);
    return bounds === NO_BOUNDS ? keys : concatRows(keys, bounds);
  }

  private touch(key: Key, keys: Row): Touched {
    const stored = this.groups.get(key);
    const group = stored ? this.code.copy(stored) : this.empty.slice();
    if (!stored) this.groups.put(key, group);
    const touched = { group, keys, stored };
    this.touched.set(key, touched);
    return touched;
  }

  private rowOf(group: Row, keys: Row, weight: number): Change | undefined {
    if ((group[0] as number) <= 0 && keys.length > 0) return undefined;
    return new Change(concatRows(group, keys, this.width), weight, group[this.width] as number);
  }

  flush(): void {
    this.gathering.passed(this.touched.size);
    for (const [key, { group, keys, stored }] of this.touched) {
      // A count is below zero only if a TTL has taken the rows that are retracted.
      if (keys.length > 0 && (group[0] as number) <= 0 && !this.values.holdsAny(key)) {
        this.groups.delete(key);
        this.expiry?.forget(key);
      } else {
        this.groups.put(key, group);
      }
      const shown = stored && this.rowOf(stored, keys, -1);
      const current = this.rowOf(group, keys, 1);
      if (shown) this.output.push(shown);
      if (current) this.output.push(current);
    }
    this.touched = new Map();
    this.output.flush();
  }

  advance(watermark: number): boolean {
    if (this.grid)
      return this.purgeWindows(this.grid.firstEndAfter(this.grid.closedUntil(watermark)));
    return (
      this.expiry?.advance(watermark, (key, budget) => {
        if (this.touched.has(key)) this.flush();
        if (!this.values.purge(key, key + KEY_END, budget)) return false;
        this.groups.delete(key);
        return true;
      }) ?? true
    );
  }

  private purgeWindows(firstOpenEnd: number): boolean {
    if (!(firstOpenEnd > this.purgedUntil)) return true;
    this.flush();
    const budget = new Budget();
    const from = this.purgedUntil === NO_TIME ? '' : integerKey(this.purgedUntil);
    const to = integerKey(firstOpenEnd);
    const { left } = budget;
    const isDone =
      this.values.purge(from, to, budget) && deleteRange(this.groups, from, to, budget);
    this.context.purged(left - budget.left);
    if (isDone) this.purgedUntil = firstOpenEnd;
    return isDone;
  }
}
