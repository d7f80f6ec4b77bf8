import type { StepOf } from '../plan/stages.js';
import { entriesOf, ROW_CODEC } from '../state/table.js';
import {
  finishKey,
  integerKey,
  type Key,
  KEY_END,
  RowKey,
  startKey,
  timeKey,
} from '../values/key.js';
import { concatRows, type Row } from '../values/value.js';
import {
  Batcher,
  Budget,
  type Change,
  type Emit,
  type Operator,
  type OperatorContext,
} from './operator.js';
import { Agenda, deleteRange } from './parts/agenda.js';

import { Expiry } from './parts/expiry.js';
import { type Held, heldCodec, writeArrival } from './parts/held.js';

/** How many of a partition's rows have a rank, and the key beyond which no new row can get one. */
type Standing = [ranked: number, cutoff: Key];

/** How far the renumbering of a partition has come. */
type Walk = [from: Key, position: number, rank: number, peers: Key, ranked: number, cutoff: Key];

const NO_STANDING: Standing = [0, KEY_END];
const PAGE_ENTRIES_MAX = 512;

/**
 * Top-N. Rows lie in state in their order, each with the rank that it was last given. A partition that has
 * changed is renumbered once per turn, and only the differences are passed on.
 */
export class Rank implements Operator {
  isBehind = false;
  private readonly rows: Agenda<Held>;
  private readonly standings: Agenda<Row>;
  private readonly walks: Agenda<Row>;
  private readonly expiry?: Expiry;
  private readonly partitionKey: RowKey;
  private readonly orderKey: RowKey;
  private readonly ties: RowKey;
  /** Rows beyond the limit are kept only if they may move up. */
  private readonly keepsAll: boolean;
  private readonly output: Batcher;

  constructor(
    private readonly step: StepOf<'rank'>,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { tables } = context;
    this.rows = new Agenda(tables, step.table, heldCodec(context.versions));
    this.standings = new Agenda(tables, `${step.table}.standings`, ROW_CODEC);
    this.walks = new Agenda(tables, `${step.table}.walks`, ROW_CODEC);
    this.expiry = Expiry.of(step, context, this.standings.table);
    this.partitionKey = new RowKey(step.partitionBy);
    this.orderKey = new RowKey(step.orderBy);
    this.ties = new RowKey(step.ties);
    this.keepsAll = step.retracts && !step.pace;
    this.output = new Batcher(emit);
  }

  apply(changes: Change[]): void {
    const { pace } = this.step;
    for (const change of changes) {
      const partition = this.partitionKey.of(
        change.row,
        pace ? timeKey(pace === 'window' ? change.time : 0) : '',
      );
      const place = this.placeOf(change, partition);
      this.expiry?.touch(partition, change.time);
      const hasMoved =
        change.weight > 0 ? this.insert(change, partition, place) : this.remove(partition, place);
      if (hasMoved) this.walks.add(partition, [partition, 0, 0, '', 0, KEY_END] satisfies Walk);
    }
    this.output.flush();
  }

  /** The time of a row that changes depends on how it came about, so its values break a tie first. */
  private placeOf(change: Change, partition: Key): Key {
    const { retracts, latestFirst } = this.step;
    const out = startKey(partition);
    this.orderKey.write(out, change.row);
    if (retracts) this.ties.write(out, change.row);
    writeArrival(out, change, latestFirst ? -1 : 1);
    if (!retracts) this.ties.write(out, change.row);
    return finishKey(out);
  }

  /** Rows that are alike in every way are numbered after their place. */
  private copiesAt(place: Key): number {
    let copies = 0;
    while (this.rows.table.get(place + integerKey(copies))) copies++;
    return copies;
  }

  private standingOf(partition: Key): Standing {
    return (this.standings.table.get(partition) ?? NO_STANDING) as Standing;
  }

  private insert(change: Change, partition: Key, place: Key): boolean {
    const mayRank = place < this.standingOf(partition)[1];
    if (mayRank || this.keepsAll)
      this.rows.add(place + integerKey(this.copiesAt(place)), { change, tally: 0 });
    return mayRank;
  }

  private remove(partition: Key, place: Key): boolean {
    const key = place + integerKey(this.copiesAt(place) - 1);
    const held = this.rows.table.get(key);
    if (!held) return false;
    this.rows.table.delete(key);
    if (held.tally === 0) return this.walks.table.get(partition) !== undefined;
    this.output.push(changeOf(held, -1));
    this.standings.add(partition, [this.standingOf(partition)[0] - 1, KEY_END]);
    return true;
  }

  flush(): void {
    const budget = new Budget();
    this.isBehind = !this.walks.work(KEY_END, budget, (walk, partition) =>
      this.renumber(partition, walk as Walk, budget),
    );
    this.output.flush();
  }

  catchUp(): void {
    if (this.isBehind) this.flush();
  }

  /** All retractions come before the insertions, since a row takes over the rank of another. */
  private renumber(partition: Key, walk: Walk, budget: Budget): boolean {
    const { function: name, limit, pace } = this.step;
    const { table } = this.rows;
    const standing = this.standingOf(partition);
    const insertions: Change[] = [];
    let [, position, rank, peers, ranked, cutoff] = walk;
    let [allRanked] = standing;
    let stoppedAt: Key | undefined;
    for (const [key, held] of entriesOf(
      table,
      walk[0],
      partition + KEY_END,
      Math.min(limit + 2, PAGE_ENTRIES_MAX),
    )) {
      // The limit bounds a walk of ROW_NUMBER, but any number of rows may share a RANK.
      if (!budget.spend() && name !== 'ROW_NUMBER') {
        stoppedAt = key;
        break;
      }
      const order = name === 'ROW_NUMBER' ? '' : this.orderKey.of(held.change.row, partition);
      position++;
      if (name === 'ROW_NUMBER' || order !== peers)
        rank = name === 'DENSE_RANK' ? rank + 1 : position;
      peers = order;
      const wanted = rank <= limit ? rank : 0;
      if (!wanted && this.keepsAll && ranked === allRanked) break;
      if (wanted && (name === 'DENSE_RANK' ? rank : position) >= limit)
        cutoff = name === 'ROW_NUMBER' ? key : order + KEY_END;
      if (wanted) ranked++;
      if (held.tally === wanted && (wanted || this.keepsAll)) continue;

      if (held.tally > 0 && !pace) this.output.push(changeOf(held, -1));
      allRanked += Math.sign(wanted) - Math.sign(held.tally);
      held.tally = wanted;
      if (wanted && !pace) insertions.push(changeOf(held, 1));
      if (wanted || this.keepsAll) table.put(key, held);
      else table.delete(key);
    }
    for (const change of insertions) this.output.push(change);

    if (stoppedAt !== undefined) {
      this.walks.table.put(partition, [
        stoppedAt,
        position,
        rank,
        peers,
        ranked,
        cutoff,
      ] satisfies Walk);
      this.standings.add(partition, [allRanked, standing[1]]);
    } else if (allRanked > 0) {
      this.standings.add(partition, [allRanked, cutoff]);
    } else {
      if (standing !== NO_STANDING) this.standings.table.delete(partition);
      this.expiry?.forget(partition);
    }
    return stoppedAt === undefined;
  }

  advance(watermark: number): boolean {
    this.flush();
    if (this.isBehind) return false;
    if (this.step.pace) return this.giveFinal(timeKey(watermark));
    const remove = (partition: Key, budget: Budget): boolean => {
      if (!deleteRange(this.rows.table, partition, partition + KEY_END, budget)) return false;
      if (this.standings.table.get(partition)) this.standings.table.delete(partition);
      return true;
    };
    return this.expiry?.advance(watermark, remove) ?? true;
  }

  private giveFinal(before: Key): boolean {
    const budget = new Budget();
    const isDone = this.rows.work(before, budget, (held) => {
      this.output.push(changeOf(held, 1));
      this.context.purged(1);
      return true;
    });
    this.output.flush();
    return isDone && this.standings.work(before, budget, () => true);
  }
}

function changeOf({ change, tally }: Held, weight: number): Change {
  return change.with(concatRows(change.row, [tally]), weight);
}
