import { PARTIAL_ENTRIES_MAX } from '../limits.js';
import type { Aggregation } from '../plan/stages.js';
import { valueKey } from '../values/key.js';
import { isPrimitive } from '../values/types.js';
import type { Row, Value } from '../values/value.js';
import {
  type AccumulatorCode,
  emptyGroup,
  type TrackedSlot,
  trackedSlots,
} from './accumulators.js';
import {
  Batcher,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { lateReject, WindowGrid } from './window-grid.js';

/** A long list of tracked values is spread over several rows, so that each fits a record. */
const LIST_BYTES_MAX = 32_768;

/** The groups of one slice that count from one window on. With no window there is one of these. */
interface Slice {
  readonly end: number;
  readonly firstWindowEnd: number;
  readonly index: Map<unknown, unknown>;
}

interface Group {
  readonly change: Change;
  /** Per tracked slot, each value's net weight. */
  readonly values: Map<Value, { value: Value; weight: number }>[];
}

const NO_VALUES: Group['values'] = [];

/**
 * Merges rows per group before a shuffle, and judges lateness. It gives rows of accumulators, keys,
 * the slice's end and the end of its first window. A tracked slot holds [value, weight, value, ...].
 */
export class Partial implements Operator {
  private readonly grid?: WindowGrid;
  private readonly tracked: readonly TrackedSlot[];
  private readonly identities: readonly ((value: Value) => Value)[];
  private readonly empty: Row;
  /** Has the full length, since a row that grows is given far more room than it needs. */
  private readonly template: Row;
  private readonly output: Batcher;
  private slices = new Map<number, Slice[]>();
  private groups: Group[] = [];
  private entries = 0;
  private slice: Slice = { end: 0, firstWindowEnd: 0, index: new Map() };
  /** The local times that `slice` is for, if the watermark has not closed its first window. */
  private sliceStart = Infinity;
  private lastEnd = NO_TIME;

  constructor(
    private readonly aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    this.grid = aggregation.window && new WindowGrid(aggregation.window);
    this.tracked = trackedSlots(aggregation.slots);
    this.identities = this.tracked.map(({ type }) =>
      isPrimitive(type) ? (value) => value : valueKey(type),
    );
    this.empty = emptyGroup(aggregation.slots);
    this.template = [...this.empty, ...aggregation.keys.map(() => null), null, null];
    this.output = new Batcher(emit);
  }

  get horizon(): number {
    return this.grid && this.lastEnd > NO_TIME ? this.grid.closingTime(this.lastEnd) : NO_TIME;
  }

  apply(changes: Change[]): void {
    const { code, grid } = this;
    for (const change of changes) {
      if (grid && !this.enterSlice(grid, change)) continue;
      const group = code.find(this.slice.index, change.row, this.makeGroup);
      code.add(group.change.row, change.row, change.weight);
      if (change.time > group.change.time) group.change.time = change.time;
      if (group.values.length > 0) this.track(group, change);
    }
    if (this.entries >= PARTIAL_ENTRIES_MAX) this.flush();
  }

  /** Makes `slice` the one for this row, or rejects the row as late. */
  private enterSlice(grid: WindowGrid, change: Change): boolean {
    const { windowEndColumn } = this.aggregation;
    if (windowEndColumn !== undefined) {
      const end = change.row[windowEndColumn] as number;
      this.useSlice(end, end, end);
      return true;
    }
    const local = grid.toLocal(change.time);
    const { end, firstWindowEnd } = this.slice;
    if (
      local >= this.sliceStart &&
      local < end &&
      grid.closedUntil(change.watermark) < firstWindowEnd
    ) {
      return true;
    }
    const first = grid.firstOpenEnd(local, change.watermark);
    const last = grid.lastEndOf(local);
    if (first > last) {
      this.context.reject(lateReject(change));
      return false;
    }
    this.useSlice(grid.sliceEnd(local), first, last);
    this.sliceStart =
      first === grid.firstEndAfter(local) ? this.slice.end - grid.sliceMs : Infinity;
    return true;
  }

  private useSlice(end: number, firstWindowEnd: number, lastWindowEnd: number): void {
    const known = this.slices.get(end) ?? [];
    let slice = known.find((each) => each.firstWindowEnd === firstWindowEnd);
    if (!slice) {
      slice = { end, firstWindowEnd, index: new Map() };
      this.slices.set(end, [...known, slice]);
      this.lastEnd = Math.max(this.lastEnd, lastWindowEnd);
    }
    this.slice = slice;
  }

  private readonly makeGroup = (input: Row): Group => {
    const row = this.template.slice();
    const width = this.empty.length;
    const keyCount = this.aggregation.keys.length;
    for (let i = 0; i < keyCount; i++) row[width + i] = input[i];
    row[width + keyCount] = this.slice.end;
    row[width + keyCount + 1] = this.slice.firstWindowEnd;
    const values = this.tracked.length === 0 ? NO_VALUES : this.tracked.map(() => new Map());
    const group = {
      change: new Change(row, 1, NO_TIME),
      values,
    };
    this.groups.push(group);
    this.entries++;
    return group;
  };

  private track({ values }: Group, { row, weight }: Change): void {
    for (let i = 0; i < values.length; i++) {
      const value = row[this.tracked[i].argument as number];
      if (value === null) continue;
      const identity = this.identities[i](value);
      const known = values[i].get(identity);
      if (known) {
        known.weight += weight;
      } else {
        values[i].set(identity, { value, weight });
        this.entries++;
      }
    }
  }

  flush(): void {
    for (const group of this.groups) {
      for (let i = 0; i < group.values.length; i++) this.listValues(group, i);
      this.output.push(group.change);
    }
    this.output.flush();
    this.slices = new Map();
    this.groups = [];
    this.entries = 0;
    this.slice = { end: 0, firstWindowEnd: 0, index: new Map() };
    this.sliceStart = Infinity;
  }

  private listValues({ change, values }: Group, slot: number): void {
    const { index } = this.tracked[slot];
    let list: Value[] = [];
    let size = 0;
    for (const [identity, { value, weight }] of values[slot]) {
      if (size >= LIST_BYTES_MAX) {
        const row = [...this.empty, ...change.row.slice(this.empty.length)];
        row[index] = list;
        this.output.push(new Change(row, 1, change.time));
        list = [];
        size = 0;
      }
      if (weight !== 0) list.push(value, weight);
      size += typeof identity === 'string' ? identity.length + 8 : 16;
    }
    change.row[index] = list;
  }
}

/** What a row from `Partial` lists for a tracked slot. */
export function forEachListed(
  row: Row,
  { index }: TrackedSlot,
  visit: (value: Value, weight: number) => void,
): void {
  const list = row[index];
  if (!Array.isArray(list)) return;
  for (let i = 0; i < list.length; i += 2) visit(list[i] as Value, list[i + 1] as number);
}
