import { STEP_ENTRIES } from '../limits.js';
import type { Aggregation } from '../plan/stages.js';
import type { Codec, StateTable } from '../state/table.js';
import { readValue, writeValue } from '../values/binary.js';
import type { Key } from '../values/key.js';
import type { Row } from '../values/value.js';
import {
  type AccumulatorCode,
  addDistinct,
  emptyGroup,
  GroupCodec,
  type TrackedSlot,
  trackedSlots,
} from './accumulators.js';
import type { Merge } from './merge.js';
import {
  Batcher,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { DistinctValue, type SliceEntry, Slices, type SliceSource } from './slices.js';
import { WindowGrid } from './window-grid.js';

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

/** Gives each window's groups once, when the watermark closes it, and purges its slices. */
export class Closing implements Operator {
  private readonly grid: WindowGrid;
  /** How far before a window's end its slices may end. */
  private readonly reachMs: number;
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
    this.reachMs = windowEndColumn === undefined ? this.grid.sizeMs : 1;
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
    for (const { row } of changes) {
      this.slices.add(row);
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
    const sliceEnd = this.slices.firstEndAfter(following - this.reachMs);
    return sliceEnd === undefined
      ? Infinity
      : Math.max(following, this.grid.firstEndAfter(sliceEnd - 1));
  }

  /** Takes about `budget` entries of the window, and says how many. */
  private closeSome(end: number, budget: number): number {
    const { within } = this.cursor;
    const merge = (this.merge ??= this.slices.merge(end - this.reachMs, end, within?.key));
    const time = this.aggregation.window ? this.grid.closingTime(end) - 1 : NO_TIME;
    const lastSpentSlice = end + this.grid.advanceMs - this.reachMs;
    let key = within?.key;
    let group = within?.group;
    let taken = 0;
    let purged = 0;
    // A step ends between two keys, so that the key alone says where to go on.
    for (let head; (head = merge.head) && (taken < budget || head.suffix === key); merge.next()) {
      const entry = head.value;
      if (entry instanceof DistinctValue) {
        const slot = this.slotsById.get(entry.slotId);
        if (slot && head.suffix !== key) addDistinct(group as Row, slot, entry.value, 1);
      } else if (group && head.suffix === key) {
        this.code.merge(group, entry);
      } else {
        if (group) this.give(group, end, time);
        group = entry.slice();
      }
      key = head.suffix;
      taken++;
      if (head.source.sliceEnd > lastSpentSlice) continue;
      this.slices.table.delete(head.key);
      purged++;
    }
    this.context.purged(purged);

    if (merge.head && group && key !== undefined) {
      this.cursor = { end, within: { key, group } };
    } else {
      if (group) this.give(group, end, time);
      this.cursor = { end };
      this.merge = undefined;
    }
    this.cursors.put('', this.cursor);
    this.nextEnd = this.findNextEnd();
    return taken + 1;
  }

  private give(group: Row, end: number, time: number): void {
    group.push(end - this.grid.sizeMs, end);
    this.output.push(new Change(group, 1, time));
  }
}
