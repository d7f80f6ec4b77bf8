import type { StepOf } from '../plan/stages.js';
import type { Codec, StateTable } from '../state/table.js';
import { ByteWriter } from '../values/bytes.js';
import { RowKey } from '../values/key.js';
import { concatRows } from '../values/value.js';
import {
  Batcher,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';

import { Expiry } from './parts/expiry.js';
import { changeCodec, rowCodec, writeArrival } from './parts/held.js';

interface Leader {
  best: Change;
  /** What the operators after this one have. It is `best` after every flush. */
  shown?: Change;
}

function leaderCodec(changes: Codec<Change>): Codec<Leader> {
  return {
    write: (out, { best }) => changes.write(out, best),
    read(input) {
      const best = changes.read(input);
      return { best, shown: best };
    },
  };
}

const FIRST_PLACE = [1];

/** A Top-1 of rows that are never retracted, as in deduplication. It gives what `Rank` would, from one entry per partition. */
export class First implements Operator {
  private readonly leaders: StateTable<Leader>;
  private readonly expiry?: Expiry;
  private readonly partitionKey: RowKey;
  private readonly orderKey: RowKey;
  private readonly ties: RowKey;
  private readonly direction: 1 | -1;
  private readonly places = [new ByteWriter(), new ByteWriter()];
  private readonly output: Batcher;
  private changed: Leader[] = [];

  constructor(step: StepOf<'rank'>, context: OperatorContext, emit: Emit) {
    this.leaders = context.tables.table(
      `${step.table}.leaders`,
      leaderCodec(changeCodec(rowCodec(context.versions))),
    );
    this.expiry = Expiry.of(step, context, this.leaders);
    this.partitionKey = new RowKey(step.partitionBy);
    this.orderKey = new RowKey(step.orderBy);
    this.ties = new RowKey(step.ties);
    this.direction = step.latestFirst ? -1 : 1;
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) {
      const partition = this.partitionKey.of(change.row);
      this.expiry?.touch(partition, change.time);
      const known = this.leaders.get(partition);
      if (known && !this.precedes(change, known.best)) continue;
      const leader = known ?? { best: change, shown: undefined };
      if (!known || known.best === known.shown) this.changed.push(leader);
      leader.best = change;
      this.leaders.put(partition, leader);
    }
  }

  private precedes(change: Change, other: Change): boolean {
    const [own, others] = this.places;
    this.writePlace(own, change);
    this.writePlace(others, other);
    // No key is the start of another, so unequal ones differ within the shorter.
    for (let at = 0; at < own.length; at++)
      if (own.bytes[at] !== others.bytes[at]) return own.bytes[at] < others.bytes[at];
    return false;
  }

  private writePlace(out: ByteWriter, change: Change): void {
    this.orderKey.write(out.reset(), change.row);
    writeArrival(out, change, this.direction);
    this.ties.write(out, change.row);
  }

  flush(): void {
    for (const leader of this.changed) {
      if (leader.shown) this.give(leader.shown, -1);
      this.give(leader.best, 1);
      leader.shown = leader.best;
    }
    this.changed = [];
    this.output.flush();
  }

  private give(change: Change, weight: number): void {
    this.output.push(change.with(concatRows(change.row, FIRST_PLACE), weight));
  }

  advance(watermark: number): boolean {
    this.flush();
    return this.expiry?.deleteExpired(watermark) ?? true;
  }
}
