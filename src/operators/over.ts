import { literalValue, type LiteralExpr } from '../plan/expression.js';
import type { StepOf } from '../plan/stages.js';
import { entriesOf, keyAfter, type StateTable } from '../state/table.js';
import { subtract } from '../values/exact.js';
import { integerKey, type Key, KEY_END, RowKey, timeKey } from '../values/key.js';
import { isFloating } from '../values/types.js';
import { compareValues, type Exact, type Row, type Value } from '../values/value.js';
import {
  Batcher,
  Budget,
  type Change,
  type Emit,
  type Evaluate,
  type Operator,
  type OperatorContext,
  rejectFailed,
} from './operator.js';
import { type AccumulatorCode, emptyGroup, GroupCodec } from './parts/accumulators.js';
import { deleteRange } from './parts/agenda.js';
import { Deadlines } from './parts/deadlines.js';
import { Expiry } from './parts/expiry.js';
import { rowCodec } from './parts/held.js';
import { TimeQueue } from './parts/time-queue.js';
import { TrackedValues } from './parts/tracked-values.js';

interface Partition {
  /** The accumulators over the frame, and then the rank and the dense rank. */
  readonly group: Row;
  /** The numbers of the frame's first row, and of the next to come. */
  first: number;
  next: number;
  /** What the last row shares with its peers. */
  peers: Key;
  /** While the peers of a RANGE are being taken in, the last that has been. */
  lastPeer: Key;
}

/** Takes each partition's rows in order, and gives each with the results over its frame. */
export class Over implements Operator {
  private readonly queue: TimeQueue;
  private readonly partitions: StateTable<Partition>;
  /** For a bounded frame, by partition and number: what its rows will take out again. */
  private readonly frames: StateTable<Row>;
  private readonly values: TrackedValues;
  /** When no row can need a partition any more. */
  private readonly deadlines: Deadlines;
  private readonly lifeMs?: number;
  private readonly expiry?: Expiry;
  private readonly partitionKey: RowKey;
  private readonly orderKey: RowKey;
  private readonly preceding?: Exact;
  private readonly frameColumns: ReadonlySet<number | undefined>;
  private readonly mayFail: boolean;
  private readonly output: Batcher;

  constructor(
    private readonly step: StepOf<'over'>,
    private readonly code: AccumulatorCode,
    private readonly results: Evaluate,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { table, slots, frame, pace, orderBy } = step;
    const groups = new GroupCodec(slots);
    this.queue = TimeQueue.ofChanges(context, table, step.ties);
    this.partitions = context.tables.table<Partition>(table, {
      write: (out, { group, first, next, peers, lastPeer }) =>
        groups.write(out, [...group, first, next, peers, lastPeer]),
      read(input) {
        const group = groups.read(input);
        const [first, next, peers, lastPeer] = group.splice(-4) as [number, number, Key, Key];
        return { group, first, next, peers, lastPeer };
      },
    });
    this.frames = context.tables.table(`${table}.frames`, rowCodec(context.versions));
    this.values = new TrackedValues(step, code, context.tables);
    this.deadlines = new Deadlines(context, table);
    this.lifeMs = pace === 'window' ? 0 : pace === 'time' ? frame.lifeMs : undefined;
    this.expiry = Expiry.of(step, context, this.partitions);
    this.partitionKey = new RowKey(step.partitionBy);
    this.orderKey = new RowKey(orderBy);
    this.preceding = frame.preceding && (literalValue(frame.preceding as LiteralExpr) as Exact);
    this.frameColumns = new Set([orderBy.at(0)?.index, ...slots.map(({ argument }) => argument)]);
    this.mayFail = slots.some(({ user }) => user);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) this.queue.add(change, this.peersOf(change), change);
  }

  private peersOf({ row, time }: Change): Key {
    return this.orderKey.of(
      row,
      this.partitionKey.of(row, timeKey(this.step.pace === 'end' ? 0 : time)),
    );
  }

  advance(watermark: number): boolean {
    const budget = new Budget();
    const isDone = this.queue.drain(
      watermark,
      (change, key) => this.take(change, key, budget),
      budget,
    );
    this.output.flush();
    const closed = (key: Key): boolean => {
      this.context.purged(1);
      return this.purge(key, budget);
    };
    return (
      isDone &&
      this.deadlines.pass(watermark, closed, budget) &&
      (this.expiry?.advance(watermark, this.purge) ?? true)
    );
  }

  /** Says whether the row has had its turn. */
  private take(change: Change, queueKey: Key, budget: Budget): boolean {
    const { slots, frame, pace } = this.step;
    const key = this.partitionKey.of(change.row, pace === 'window' ? timeKey(change.time) : '');
    const partition = this.partitions.get(key) ?? {
      group: [...emptyGroup(slots), 0, 0],
      first: 0,
      next: 0,
      peers: '',
      lastPeer: '',
    };
    this.partitions.put(key, partition);
    if (this.lifeMs !== undefined) this.deadlines.extend(key, change.time + this.lifeMs);
    this.expiry?.touch(key, change.time);

    if (frame.unit === 'ROWS') {
      if (!this.takeRow(key, partition, change)) return true;
    } else {
      if (!this.takePeers(key, partition, change, queueKey, budget)) return false;
      if (this.mayFail && this.queue.table.get(queueKey)?.weight === 0) return true;
    }
    try {
      this.output.push(change.with(change.row.concat(this.results(partition.group, change))));
    } catch (error) {
      rejectFailed(this.context, change, error);
    }
    return true;
  }

  /** Says whether the row counts. */
  private takeRow(key: Key, partition: Partition, change: Change): boolean {
    if (!this.enter(key, partition, change)) return false;
    if (this.preceding !== undefined && partition.next - partition.first - 1 > this.preceding)
      this.leave(key, partition);
    const peers = this.peersOf(change);
    if (peers !== partition.peers) {
      const { group } = partition;
      group.splice(-2, 2, partition.next, (group.at(-1) as number) + 1);
      partition.peers = peers;
    }
    return true;
  }

  /** A RANGE has all the peers of a row before the first of them is given. Says whether it has them now. */
  private takePeers(
    key: Key,
    partition: Partition,
    change: Change,
    queueKey: Key,
    budget: Budget,
  ): boolean {
    const peers = this.peersOf(change);
    if (peers === partition.peers) return true;
    while (
      this.preceding !== undefined &&
      partition.first < partition.next &&
      this.isOutside(key, partition, change.row)
    ) {
      if (!budget.spend()) return false;
      this.leave(key, partition);
    }
    const from = partition.lastPeer ? keyAfter(partition.lastPeer) : queueKey;
    for (const [peerKey, peer] of entriesOf(this.queue.table, from, peers + KEY_END)) {
      if (!budget.spend()) return false;
      if (!this.enter(key, partition, peer)) this.queue.table.put(peerKey, peer.with(peer.row, 0));
      partition.lastPeer = peerKey;
    }
    Object.assign(partition, { peers, lastPeer: '' });
    return true;
  }

  /** Whether the frame's first row is too far before this one. NULL is within no distance of a value. */
  private isOutside(key: Key, { first, lastPeer }: Partition, row: Row): boolean {
    const order = this.step.orderBy.at(0);
    if (lastPeer || !order) return false;
    if (this.preceding === 0 && this.step.frame.precedingMs === 0) return true;
    const oldest: Value = (this.frames.get(key + integerKey(first)) as Row)[order.index];
    const current = row[order.index];
    if (oldest === null || current === null) return oldest !== current;
    const lowest = isFloating(order.type)
      ? (current as number) - (this.preceding as number)
      : subtract(current as Exact, this.preceding as Exact);
    return compareValues(oldest, lowest) < 0;
  }

  private enter(key: Key, partition: Partition, change: Change): boolean {
    const { row } = change;
    try {
      this.code.add(partition.group, row, 1);
    } catch (error) {
      rejectFailed(this.context, change, error);
      return false;
    }
    this.values.addRow(key, partition.group, row, 1);
    if (this.preceding !== undefined) {
      this.frames.put(
        key + integerKey(partition.next),
        row.map((value, index) => (this.frameColumns.has(index) ? value : null)),
      );
    }
    partition.next++;
    return true;
  }

  private leave(key: Key, partition: Partition): void {
    const frameKey = key + integerKey(partition.first++);
    const row = this.frames.get(frameKey) as Row;
    this.frames.delete(frameKey);
    this.code.add(partition.group, row, -1);
    this.values.addRow(key, partition.group, row, -1);
  }

  private readonly purge = (key: Key, budget: Budget): boolean => {
    const isEmpty =
      (this.preceding === undefined || deleteRange(this.frames, key, key + KEY_END, budget)) &&
      this.values.purge(key, key + KEY_END, budget);
    if (isEmpty) this.partitions.delete(key);
    return isEmpty;
  };
}
