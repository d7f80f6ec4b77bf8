import type { StepOf } from '../plan/stages.js';
import { type Codec, NO_VALUE_CODEC, type StateTable } from '../state/table.js';
import { readRow, writeRow } from '../values/binary.js';
import { type Key, readIntegerKey, RowKey, timeKey } from '../values/key.js';
import { compareValues, type Row } from '../values/value.js';
import {
  Batcher,
  Budget,
  Change,
  type Emit,
  NO_TIME,
  type Operator,
  type OperatorContext,
  REFRESH,
} from './operator.js';
import { Agenda } from './parts/agenda.js';

import { Drain } from './parts/drain.js';
import { Expiry } from './parts/expiry.js';
import type { RowVersions } from './row-versions.js';

/** The last word of one partition on a key. A null row is a deletion. */
type Version = readonly [
  source: number,
  partition: number,
  offset: number,
  writtenAt: number,
  time: number,
  row: Row | null,
];

const rowOf = (version: Version): Row | null => version[5];
const writtenAtOf = (version: Version): number => version[3];

function versionsCodec(plans: RowVersions): Codec<readonly Version[]> {
  return {
    write(out, versions) {
      out.varint(plans.current);
      writeRow(out, versions);
    },
    read(input) {
      const planVersion = input.varint();
      const versions = readRow(input) as unknown as Version[];
      if (planVersion === plans.current) return versions;
      // A row came with its record's timestamp at its end, and is kept without.
      const update = (row: Row): Row => plans.update([...row, null], planVersion).slice(0, -1);
      return versions.map(([source, partition, offset, writtenAt, time, row]) => [
        source,
        partition,
        offset,
        writtenAt,
        time,
        row && update(row),
      ]);
    },
  };
}

/** The later record wins, so the order in which partitions are read does not matter. */
function rankOf([source, partition, , writtenAt, time, row]: Version): Row {
  return [writtenAt, row === null, time, source, partition];
}

function winnerOf(versions: readonly Version[]): Version {
  return versions.reduce((best, each) =>
    compareValues(rankOf(each), rankOf(best)) > 0 ? each : best,
  );
}

function changesOf([source, partition, offset, , time, row]: Version, weight: number): Change[] {
  return row ? [new Change(row, weight, time, source, partition, offset)] : [];
}

/** Takes upserts, keeps the current row per key, and gives the retractions and insertions they mean. */
export class Latest implements Operator {
  private readonly versions: StateTable<readonly Version[]>;
  /** Deleted keys by time. Each is remembered until no partition can bring an older row for it. */
  private readonly deletions: Agenda<true>;
  private readonly expiry?: Expiry;
  private readonly rowKey: RowKey;
  private readonly remembersDeletions: boolean;
  private readonly output: Batcher;
  private readonly drain?: Drain<readonly Version[]>;

  constructor(
    step: StepOf<'latest'>,
    private readonly context: OperatorContext,
    emit: Emit,
  ) {
    const { table, key, atEnd, scattered } = step;
    this.versions = context.tables.table(table, versionsCodec(context.versions));
    this.deletions = new Agenda(context.tables, `${table}.deletions`, NO_VALUE_CODEC);
    this.expiry = Expiry.of(step, context, this.versions);
    this.rowKey = new RowKey(key);
    this.remembersDeletions = scattered && context.sourcePartitions > 1;
    this.output = new Batcher(emit);
    if (atEnd)
      this.drain = new Drain(this.versions, (versions) => changesOf(winnerOf(versions), 1), emit);
  }

  apply(changes: Change[]): void {
    for (const change of changes) this.upsert(change);
    this.output.flush();
  }

  private upsert({ row, weight, time, source, partition, offset }: Change): void {
    const key = this.rowKey.of(row);
    const before = this.versions.get(key);
    const own = before?.find((other) => other[0] === source && other[1] === partition);
    if (weight === REFRESH && own?.[2] !== offset) return;
    // Rows that have crossed a shuffle may have overtaken each other.
    if (own && (own[2] > offset || (own[2] === offset && own[4] > time))) return;
    const writtenAt = (row[row.length - 1] ?? NO_TIME) as number;
    const version: Version = [
      source,
      partition,
      offset,
      writtenAt,
      time,
      weight > 0 ? row.slice(0, -1) : null,
    ];
    const after = [...(before ?? []).filter((other) => other !== own), version];
    const loser = before && winnerOf(before);
    const winner = winnerOf(after);

    if (rowOf(winner) || this.remembersDeletions) {
      this.versions.put(key, after);
      if (weight !== REFRESH) this.expiry?.touch(key, time);
    } else if (before) {
      this.forget(key);
    }
    if (this.drain || winner === loser) return;
    if (!rowOf(winner) && this.remembersDeletions)
      this.deletions.add(timeKey(writtenAtOf(winner)) + key, true);
    for (const change of [...(loser ? changesOf(loser, -1) : []), ...changesOf(winner, 1)])
      this.output.push(change);
  }

  private forget(key: Key): void {
    this.versions.delete(key);
    this.expiry?.forget(key);
  }

  advance(watermark: number): boolean {
    if (this.drain) return watermark < Infinity || this.drain.step();
    const isDone = this.deletions.work(timeKey(watermark), new Budget(), (_, deletion) => {
      const key = deletion.slice(readIntegerKey(deletion, 0)[1]);
      const versions = this.versions.get(key);
      const winner = versions && winnerOf(versions);
      if (!winner || rowOf(winner) || writtenAtOf(winner) >= watermark) return true;
      this.forget(key);
      this.context.purged(1);
      return true;
    });
    return isDone && (this.expiry?.deleteExpired(watermark) ?? true);
  }
}
