import { STEP_ENTRIES } from '../limits.js';
import type { LatestStep } from '../plan/stages.js';
import { type Codec, ROW_CODEC, type StateTable } from '../state/table.js';
import { integerKey, type Key, RowKey } from '../values/key.js';
import { compareValues, type Row } from '../values/value.js';
import { Drain } from './drain.js';
import { Batcher, Change, type Emit, type Operator, type OperatorContext } from './operator.js';

/** The last word of one partition on a key. A null row is a deletion. */
type Version = readonly [
  partition: number,
  writtenAt: number,
  time: number,
  offset: number,
  row: Row | null,
];

/** The later record wins, so the order in which partitions are read does not matter. */
function rankOf([partition, writtenAt, time, , row]: Version): Row {
  return [writtenAt, row === null, time, partition];
}

function winnerOf(versions: readonly Version[]): Version {
  return versions.reduce((best, each) =>
    compareValues(rankOf(each), rankOf(best)) > 0 ? each : best,
  );
}

function changeOf([partition, , time, offset, row]: Version, weight: number): Change | undefined {
  return row ? new Change(row, weight, time, partition, offset) : undefined;
}

const timeKey = (time: number): Key => integerKey(Math.max(time, Number.MIN_SAFE_INTEGER));

/** Takes upserts, keeps the current row per key, and gives the retractions and insertions they mean. */
export class Latest implements Operator {
  private readonly versions: StateTable<readonly Version[]>;
  /** Deleted keys by time. Each is remembered until no partition can bring an older row for it. */
  private readonly deletions: StateTable<Row>;
  private readonly rowKey: RowKey;
  private readonly remembersDeletions: boolean;
  private readonly output: Batcher;
  private readonly drain?: Drain<readonly Version[]>;

  constructor(
    { table, key, atEnd, scattered }: LatestStep,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    this.versions = context.tables.table(
      table,
      ROW_CODEC as Codec<unknown> as Codec<readonly Version[]>,
    );
    this.deletions = context.tables.table(`${table}.deletions`, ROW_CODEC);
    this.rowKey = new RowKey(key);
    this.remembersDeletions = scattered && context.sourcePartitions > 1;
    this.output = new Batcher(emit);
    if (atEnd)
      this.drain = new Drain(this.versions, (versions) => changeOf(winnerOf(versions), 1), emit);
  }

  apply(changes: Change[]): void {
    for (const { row, weight, time, partition, offset } of changes) {
      const key = this.rowKey.of(row);
      const before = this.versions.get(key);
      const writtenAt = row[row.length - 1] as number;
      const version: Version = [
        partition,
        writtenAt,
        time,
        offset,
        weight > 0 ? row.slice(0, -1) : null,
      ];
      const after = [...(before ?? []).filter((other) => other[0] !== partition), version];
      const loser = before && winnerOf(before);
      const winner = winnerOf(after);

      if (winner[4] !== null || this.remembersDeletions) this.versions.put(key, after);
      else if (before) this.versions.delete(key);
      if (this.drain || winner === loser) continue;
      if (winner[4] === null && this.remembersDeletions)
        this.deletions.put(timeKey(winner[1]) + key, [key]);

      const retraction = loser && changeOf(loser, -1);
      const insertion = changeOf(winner, 1);
      if (retraction) this.output.push(retraction);
      if (insertion) this.output.push(insertion);
    }
    this.output.flush();
  }

  advance(watermark: number): boolean {
    if (this.drain) return watermark < Infinity || this.drain.step();
    const due = this.deletions.scan('', timeKey(watermark), STEP_ENTRIES);
    for (const [deletion, [key]] of due) {
      this.deletions.delete(deletion);
      const versions = this.versions.get(key as Key);
      const winner = versions && winnerOf(versions);
      if (winner?.[4] !== null || winner[1] >= watermark) continue;
      this.versions.delete(key as Key);
      this.context.purged(1);
    }
    return due.length < STEP_ENTRIES;
  }
}
