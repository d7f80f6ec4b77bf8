import { PARTIAL_MATCHES_MAX } from '../limits.js';
import type { StepOf } from '../plan/stages.js';
import { type Codec, ROW_CODEC, type StateTable } from '../state/table.js';
import { readRow, writeRow } from '../values/binary.js';
import { type Key, RowKey, timeKey } from '../values/key.js';
import type { Row } from '../values/value.js';
import {
  Batcher,
  Budget,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
  rejectFailed,
  rejectOf,
} from './operator.js';
import { Deadlines } from './parts/deadlines.js';
import { Expiry } from './parts/expiry.js';
import { changeCodec } from './parts/held.js';
import { type Attempt, Matcher, type PatternCode } from './parts/pattern.js';
import { TimeQueue } from './parts/time-queue.js';

/** It is in state only while it has attempts. */
interface Partition {
  readonly keys: Row;
  readonly nextNumber: number;
  readonly attempts: readonly Attempt[];
}

/** Its row is the accumulators, which no change in place touches. */
const LAST_CODEC = changeCodec(ROW_CODEC);

const PARTITION_CODEC: Codec<Partition> = {
  write(out, { keys, nextNumber, attempts }) {
    writeRow(out, [keys, nextNumber]);
    for (const { start, startTime, term, count, resume, last } of attempts) {
      writeRow(out, [start, startTime, term, count, resume]);
      LAST_CODEC.write(out, last);
    }
  },
  read(input) {
    const [keys, nextNumber] = readRow(input) as [Row, number];
    const attempts: Attempt[] = [];
    while (!input.done) {
      const [start, startTime, term, count, resume] = readRow(input) as number[];
      attempts.push({ start, startTime, term, count, resume, last: LAST_CODEC.read(input) });
    }
    return { keys, nextNumber, attempts };
  },
};

/** MATCH_RECOGNIZE. A complete match waits for those that started before it, if they may yet skip over it. */
export class Match implements Operator {
  private readonly queue: TimeQueue;
  private readonly partitions: StateTable<Partition>;
  /** When the oldest attempt of each partition runs out of time. */
  private readonly deadlines: Deadlines;
  private readonly expiry?: Expiry;
  private readonly matcher: Matcher;
  private readonly partitionKey: RowKey;
  private readonly orderKey: RowKey;
  private readonly output: Batcher;

  constructor(
    private readonly step: StepOf<'match'>,
    private readonly code: PatternCode,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    this.queue = TimeQueue.ofChanges(context, step.table, step.ties);
    this.partitions = context.tables.table(step.table, PARTITION_CODEC);
    this.deadlines = new Deadlines(context, step.table);
    this.expiry = Expiry.of(step, context, this.partitions);
    this.matcher = new Matcher(step, code);
    this.partitionKey = new RowKey(step.partitionBy);
    this.orderKey = new RowKey(step.orderBy);
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes)
      this.queue.add(change, this.orderKey.of(change.row, timeKey(change.time)), change);
  }

  advance(watermark: number): boolean {
    const budget = new Budget();
    const timeOut = (key: Key): boolean => {
      this.store(key, this.timedOut(this.partitions.get(key) as Partition, watermark));
      this.context.purged(1);
      return true;
    };
    const isDone =
      this.queue.drain(watermark, (change) => this.take(change, budget), budget) &&
      this.deadlines.pass(watermark, timeOut, budget);
    this.output.flush();
    return isDone && (this.expiry?.deleteExpired(watermark) ?? true);
  }

  private take(change: Change, budget: Budget): true {
    const { row, time } = change;
    const key = this.partitionKey.of(row);
    const known = this.partitions.get(key);
    let partition = known
      ? this.timedOut(known, time)
      : { keys: this.step.partitionBy.map(({ index }) => row[index]), nextNumber: 0, attempts: [] };
    budget.left -= partition.attempts.length >> 3;
    try {
      const attempts = this.matcher.take(partition.attempts, change, partition.nextNumber);
      partition = this.withoutComplete(
        { ...partition, nextNumber: partition.nextNumber + 1, attempts },
        time,
      );
    } catch (error) {
      rejectFailed(this.context, change, error);
    }
    if (partition.attempts.length > PARTIAL_MATCHES_MAX) {
      const reason = `its partition has ${PARTIAL_MATCHES_MAX} matches that are partial or wait for an earlier one, so no more are tried; bound the pattern with a short WITHIN, or narrow its first variable`;
      this.context.reject(rejectOf(change, 'error', reason));
      partition = { ...partition, attempts: partition.attempts.slice(0, PARTIAL_MATCHES_MAX) };
    }
    if (partition.attempts.length > 0) this.expiry?.touch(key, time);
    if (known || partition.attempts.length > 0) this.store(key, partition);
    return true;
  }

  /** Ends the attempts that no row from this time on can join, one deadline after another. */
  private timedOut(partition: Partition, time: number): Partition {
    const { withinMs } = this.step.pattern;
    if (withinMs === undefined) {
      return time < Infinity
        ? partition
        : this.withoutComplete({
            ...partition,
            attempts: this.matcher.end(partition.attempts, Infinity),
          });
    }
    let current = partition;
    for (let oldest; (oldest = current.attempts.at(0)) && oldest.startTime + withinMs <= time;) {
      const attempts = this.matcher.end(current.attempts, oldest.startTime + 1);
      current = this.withoutComplete({ ...current, attempts }, oldest.startTime + withinMs - 1);
    }
    return current;
  }

  /** Gives the matches that nothing can skip over any more. Their event time is when that became so. */
  private withoutComplete(partition: Partition, time?: number): Partition {
    const skipsRows = this.step.pattern.skip.to !== 'next';
    const attempts: Attempt[] = [];
    let skipTo = 0;
    for (const attempt of partition.attempts) {
      const { last, start, resume } = attempt;
      if (start < skipTo) continue;
      const waits = skipsRows ? attempts.length > 0 : attempts.at(-1)?.start === start;
      if (waits || !this.matcher.isComplete(attempt)) {
        attempts.push(attempt);
        continue;
      }
      try {
        this.output.push(
          last.with(partition.keys.concat(this.code.measures(last.row, last)), 1, time),
        );
      } catch (error) {
        rejectFailed(this.context, last, error);
      }
      skipTo = Math.max(start + 1, resume);
    }
    return { ...partition, attempts };
  }

  private store(key: Key, partition: Partition): void {
    const { pattern, bounded } = this.step;
    const oldest = partition.attempts.at(0);
    if (!oldest) {
      this.partitions.delete(key);
      this.deadlines.clear(key);
      this.expiry?.forget(key);
      return;
    }
    this.partitions.put(key, partition);
    if (pattern.withinMs !== undefined)
      this.deadlines.extend(key, oldest.startTime + pattern.withinMs - 1);
    else if (bounded) this.deadlines.extend(key, Number.MAX_SAFE_INTEGER);
  }
}
