import { STEP_ENTRIES } from '../limits.js';
import type { Aggregation } from '../plan/stages.js';
import type { Codec, StateTable } from '../state/table.js';
import { readValue, writeValue } from '../values/binary.js';
import type { Key } from '../values/key.js';
import type { Row } from '../values/value.js';
import {
  type AccumulatorCode,
  emptyGroup,
  GroupCodec,
  type TrackedSlot,
  trackedSlots,
} from './parts/accumulators.js';
import type { Merge } from './parts/merge.js';
import {
  Batcher,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';
import { DistinctValue, type SliceEntry, Slices, type SliceSource } from './parts/slices.js';
import { WindowGrid } from './parts/window-grid.js';

/** How far closing has come. It is in state, so a window may close over many commits. */
interface Cursor {
  /** Every window before this one is closed, and so is this one unless `within` is set. */
  readonly end: number;
  /** The last key that was taken, and the group that it belongs to, which may have more entries. */
  readonly within?: { readonly key: Key; readonly group: Row };
}

function cursorCodec(groups: GroupCodec): Codec<Cursor> {
  return {
    write(out, { end, within }) {
      writeValue(out, end);
      if (!within) return;
      writeValue(out, within.key);
      groups.write(out, within.group);
    },
    read(input) {
      const end = readValue(input) as number;
      return input.done
        ? { end }
        : { end, within: { key: readValue(input) as Key, group: groups.read(input) } };
    },
  };
}

/** With no window, all rows are in one slice that ends at 0, and that closes when the input ends. */
const WHOLE_INPUT = new WindowGrid({ sizeMs: 1, advanceMs: 1, offsetMs: 0 });

/**
 * Gives each window's groups once, when the watermark closes it, and purges its slices. A cumulating window
 * leaves its groups in its first slice, so that the next one merges two slices and not all.
 */
export class Closing implements Operator {
  private readonly grid: WindowGrid;
  private readonly isSliced: boolean;
  private readonly slices: Slices;
  private readonly cursors: StateTable<Cursor>;
  private readonly slotsById: ReadonlyMap<number, TrackedSlot>;
  private readonly output: Batcher;
  private cursor: Cursor;
  private merge?: Merge<SliceEntry, SliceSource>;
  /** No window before this one has rows. */
  private nextEnd: number;

  constructor(
    private readonly aggregation: Aggregation,
    private readonly code: AccumulatorCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { table, slots, keys, window, windowEndColumn } = aggregation;
    this.grid = window ? new WindowGrid(window) : WHOLE_INPUT;
    this.isSliced = windowEndColumn === undefined;
    this.slices = new Slices(aggregation, code, context.tables);
    this.cursors = context.tables.table(`${table}.cursor`, cursorCodec(new GroupCodec(slots)));
    this.slotsById = new Map(trackedSlots(slots).map((slot) => [slot.id, slot]));
    this.output = new Batcher(emit);
    // With no GROUP BY there is one row, even with no input.
    if (!window && keys.length === 0) this.slices.add([...emptyGroup(slots), 0, 0]);
    this.cursor = this.cursors.get('') ?? { end: NO_TIME };
    this.nextEnd = this.findNextEnd();
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const { row } = change;
      try {
        this.slices.add(row);
      } catch (error) {
        rejectFailed(this.context, change, error);
      }
      this.nextEnd = Math.min(this.nextEnd, row[row.length - 1] as number);
    }
  }

  advance(watermark: number): boolean {
    if (!this.aggregation.window && watermark < Infinity) return true;
    const closedUntil = this.grid.closedUntil(watermark);
    let budget = STEP_ENTRIES;
    const isDue = (): boolean => this.nextEnd < Infinity && this.nextEnd <= closedUntil;
    while (budget > 0 && isDue()) budget -= this.closeSome(this.nextEnd, budget);
    this.output.flush();
    return !isDue();
  }

  private findNextEnd(): number {
    const { end, within } = this.cursor;
    if (within) return end;
    const following = end + this.grid.advanceMs;
    const sliceEnd = this.slices.firstEndAfter(end === NO_TIME ? end : this.reachOf(following));
    return sliceEnd === undefined
      ? Infinity
      : Math.max(following, this.grid.firstEndAfter(sliceEnd - 1));
  }

  /** A window's slices end after this. */
  private reachOf(end: number): number {
    return this.isSliced ? this.grid.startOf(end) : end - 1;
  }

  /** Takes about `budget` entries of the window, and says how many. */
  private closeSome(end: number, budget: number): number {
    const { within } = this.cursor;
    const { grid, slices } = this;
    const reach = this.reachOf(end);
    const merge = (this.merge ??= slices.merge(reach, end, within?.key));
    const time = this.aggregation.window ? grid.closingTime(end) - 1 : NO_TIME;
    const lastSpentSlice = this.reachOf(end + grid.advanceMs);
    const carried = lastSpentSlice === reach ? slices.prefixOf(reach + grid.advanceMs) : undefined;
    let key = within?.key;
    let group = within?.group;
    let hasGrown = within !== undefined;
    let taken = 0;
    let purged = 0;
    const give = (done: Row): void => {
      if (carried !== undefined && hasGrown) slices.putMerged(carried, done);
      hasGrown = false;
      done.push(grid.startOf(end), end);
      this.output.push(new Change(done, 1, time));
    };
    // A step ends between two keys, so that the key alone says where to go on.
    for (let head; (head = merge.head) && (taken < budget || head.suffix === key); merge.next()) {
      const entry = head.value;
      if (entry instanceof DistinctValue) {
        const slot = this.slotsById.get(entry.slotId);
        if (slot && head.suffix !== key)
          this.code.addDistinct(group as Row, slot.index, entry.value, 1);
      } else if (group && head.suffix === key) {
        this.code.merge(group, entry);
      } else {
        if (group) give(group);
        group = this.code.copy(entry);
      }
      key = head.suffix;
      taken++;
      if (
        carried === undefined ? head.source.sliceEnd > lastSpentSlice : head.key.startsWith(carried)
      )
        continue;
      if (carried !== undefined && entry instanceof DistinctValue)
        slices.table.put(carried + key, entry);
      slices.table.delete(head.key);
      hasGrown = true;
      purged++;
    }
    this.context.purged(purged);

    if (merge.head && group && key !== undefined) {
      this.cursor = { end, within: { key, group } };
    } else {
      if (group) give(group);
      this.cursor = { end };
      this.merge = undefined;
    }
    this.cursors.put('', this.cursor);
    this.nextEnd = this.findNextEnd();
    return taken + 1;
  }
}
