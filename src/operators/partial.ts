import { PARTIAL_ENTRIES_MAX } from '../limits.js';
import type { Aggregation } from '../plan/stages.js';
import type { Row } from '../values/value.js';
import { type AccumulatorCode, emptyGroup, sharingSlots } from './parts/accumulators.js';
import { lateReject } from './event-time.js';
import {
  Batcher,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';
import { Gathering } from './parts/gathering.js';
import { ValueLists } from './parts/value-lists.js';
import { WindowGrid } from './parts/window-grid.js';

/** The groups of one slice that count from one window on. With no window there is one of these. */
interface Slice {
  readonly end: number;
  readonly firstWindowEnd: number;
  readonly index: Map<unknown, unknown>;
  /** A new group's row but for its keys. A row that grew would get far more room than it needs. */
  readonly template: Row;
}

/**
 * Merges rows per group before a shuffle, and judges lateness. It gives rows of accumulators, keys,
 * the slice's end and the end of its first window.
 */
export class Partial implements Operator {
  private readonly grid?: WindowGrid;
  private readonly lists: readonly ValueLists[];
  private readonly empty: Row;
  private readonly output: Batcher;
  private readonly gathering = new Gathering(PARTIAL_ENTRIES_MAX);
  private slices = new Map<number, Slice[]>();
  private groups: Change[] = [];
  private slice: Slice;
  /** The local time from which `slice` is right, if the watermark has not closed its first window. */
  private sliceStart = Infinity;

  constructor(
    private readonly aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    this.grid = aggregation.window && new WindowGrid(aggregation.window);
    this.empty = emptyGroup(aggregation.slots);
    this.lists = [...sharingSlots(aggregation.slots).values()].map(
      (slots) => new ValueLists(slots, this.empty),
    );
    this.slice = this.makeSlice(0, 0);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    const { code, grid, lists } = this;
    const { rowByRow } = this.aggregation;
    for (const change of changes) {
      if (grid && !this.enterSlice(grid, change)) continue;
      const group = rowByRow
        ? this.groupOfOne(change)
        : code.find(this.slice.index, change.row, this.makeGroup);
      try {
        code.add(group.row, change.row, change.weight);
      } catch (error) {
        rejectFailed(this.context, change, error);
        continue;
      }
      if (change.time > group.time) group.time = change.time;
      for (let i = 0; i < lists.length; i++) lists[i].add(group, change);
    }
    if (this.gathering.isDue(changes.length * Math.max(1, lists.length), this.entries))
      this.flush();
  }

  private get entries(): number {
    return this.lists.reduce((sum, { size }) => sum + size, this.groups.length);
  }

  /** Makes `slice` the one for this row, or rejects the row as late. */
  private enterSlice(grid: WindowGrid, change: Change): boolean {
    const { windowEndColumn } = this.aggregation;
    if (windowEndColumn !== undefined) {
      const end = change.row[windowEndColumn] as number;
      this.useSlice(end, end);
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
    if (change.watermark === Infinity || first > grid.lastEndOf(local)) {
      this.context.reject(lateReject(change, 'its windows had closed'));
      return false;
    }
    this.useSlice(grid.sliceEnd(local), first);
    this.sliceStart =
      first === grid.firstEndAfter(local) ? this.slice.end - grid.sliceMs : Infinity;
    return true;
  }

  private useSlice(end: number, firstWindowEnd: number): void {
    const known = this.slices.get(end) ?? [];
    let slice = known.find((each) => each.firstWindowEnd === firstWindowEnd);
    if (!slice) {
      slice = this.makeSlice(end, firstWindowEnd);
      this.slices.set(end, [...known, slice]);
    }
    this.slice = slice;
  }

  private makeSlice(end: number, firstWindowEnd: number): Slice {
    const template = [...this.empty, ...this.aggregation.keys.map(() => null), end, firstWindowEnd];
    return { end, firstWindowEnd, index: new Map(), template };
  }

  private readonly makeGroup = (input: Row): Change => {
    const row = this.slice.template.slice();
    const width = this.empty.length;
    for (let i = width; i < row.length - 2; i++) row[i] = input[i - width];
    const group = new Change(row, 1, NO_TIME);
    this.groups.push(group);
    return group;
  };

  /** It keeps the row's origin, since it may yet be rejected. */
  private groupOfOne({ row, source, partition, offset }: Change): Change {
    return Object.assign(this.makeGroup(row), { source, partition, offset });
  }

  flush(): void {
    this.gathering.passed(this.entries);
    for (const lists of this.lists) lists.flush(this.output);
    // A window has no retractions, so a group there with no rows is one whose rows were rejected.
    for (const group of this.groups)
      if (group.row[0] !== 0 || !this.aggregation.window) this.output.push(group);
    this.output.flush();
    this.slices = new Map();
    this.groups = [];
    this.slice = this.makeSlice(0, 0);
    this.sliceStart = Infinity;
  }
}
