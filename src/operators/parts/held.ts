/** Changes as they are stored: in state, and in a shuffle. */
import type { Codec } from '../../state/table.js';
import { readRow, readValue, writeRow, writeValue } from '../../values/binary.js';
import type { ByteReader, ByteWriter } from '../../values/bytes.js';
import { finishKey, type Key, startKey, writeIntegerKey } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import { Change, NO_TIME, type Origin } from '../operator.js';
import type { RowVersions } from '../row-versions.js';

/** One byte in place of nine, for the many rows that have none. */
const orNull = (time: number): number | null => (time === NO_TIME ? null : time);

const NO_ROW: Row = [];

/** All of a change but its row. */
export function writeHead(
  out: ByteWriter,
  { weight, time, source, partition, offset, watermark }: Change,
): void {
  out.zigzag(weight);
  writeValue(out, orNull(time));
  out.varint(offset + 1);
  if (offset < 0) return;
  out.varint(source);
  out.varint(partition);
  writeValue(out, orNull(watermark));
}

export function readHead(input: ByteReader): Change {
  const change = new Change(NO_ROW, input.zigzag(), (readValue(input) ?? NO_TIME) as number);
  change.offset = input.varint() - 1;
  if (change.offset < 0) return change;
  change.source = input.varint();
  change.partition = input.varint();
  change.watermark = (readValue(input) ?? NO_TIME) as number;
  return change;
}

export function rowCodec(versions: RowVersions, port = 0): Codec<Row> {
  return {
    write(out, row) {
      out.varint(versions.current);
      writeRow(out, row);
    },
    read(input) {
      const version = input.varint();
      return versions.update(readRow(input), version, port);
    },
  };
}

export function changeCodec(rows: Codec<Row>): Codec<Change> {
  return {
    write(out, change) {
      writeHead(out, change);
      rows.write(out, change.row);
    },
    read(input) {
      const change = readHead(input);
      change.row = rows.read(input);
      return change;
    },
  };
}

/** A change that has yet to have its turn at one of an operator's two ports. */
export interface Waiting {
  readonly change: Change;
  readonly port: number;
  readonly cursor?: Row;
}

export function waitingCodec(versions: RowVersions): Codec<Waiting> {
  const changes = [0, 1].map((port) => changeCodec(rowCodec(versions, port)));
  return {
    write(out, { change, port, cursor }) {
      out.varint(port);
      changes[port].write(out, change);
      writeValue(out, cursor ?? null);
    },
    read(input) {
      const port = input.varint();
      const change = changes[port].read(input);
      return { change, port, cursor: (readValue(input) ?? undefined) as Row | undefined };
    },
  };
}

/** A row that an operator keeps. It must never be passed on itself, since its receiver may change it. */
export interface Held {
  /** Its weight is how many such rows there are. */
  readonly change: Change;
  /** For a join, its matches. For a ranking, the rank that it has been given, or 0. */
  tally: number;
}

export function heldCodec(versions: RowVersions, port = 0): Codec<Held> {
  const changes = changeCodec(rowCodec(versions, port));
  return {
    write(out, { change, tally }) {
      out.zigzag(tally);
      changes.write(out, change);
    },
    read: (input) => ({ tally: input.zigzag(), change: changes.read(input) }),
  };
}

/** Writes a key that sorts by source record, or with -1 the other way round. */
export function writeOrigin(
  out: ByteWriter,
  { source, partition, offset }: Origin,
  direction: 1 | -1 = 1,
): void {
  writeIntegerKey(out, direction * source);
  writeIntegerKey(out, direction * partition);
  writeIntegerKey(out, direction * offset);
}

/** As `writeOrigin`, but by event time first. */
export function writeArrival(out: ByteWriter, change: Change, direction: 1 | -1 = 1): void {
  writeIntegerKey(out, direction * Math.max(change.time, Number.MIN_SAFE_INTEGER));
  writeOrigin(out, change, direction);
}

export function arrivalKey(change: Change): Key {
  const out = startKey();
  writeArrival(out, change);
  return finishKey(out);
}
