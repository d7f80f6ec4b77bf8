/** A task's changelog partition: writing to it, and bringing a state file up to its end. */
import { pause } from '../backoff.js';
import { WeirError } from '../errors.js';
import { DELETE_RETENTION_MS } from '../limits.js';
import type { Bounds, Log, Partition } from '../log/log.js';
import type { PartitionOutbox } from '../log/outbox.js';
import { readRange } from '../log/read-range.js';
import { isBusy, isDamaged, removeDatabase } from '../sqlite.js';
import { ByteWriter } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { FORMAT_VERSIONS, NewerFormatError } from '../versions.js';
import type { LogEntry } from './cached-table.js';
import { Replay } from './replay.js';
import { type Checkpoint, StateFile } from './state-file.js';

const LOCKED_FILE_TRIES = 10;
const LOCKED_FILE_DELAY_MS = 100;
const SPARE_FILES_MAX = 3;

/** A record's key is the format version, the table's prefix, and the entry's key. Its value is the entry's. */
function writeKey(out: ByteWriter, table: Key, key: Key): ByteWriter {
  out.reset().byte(FORMAT_VERSIONS.changelog);
  out.latin1(table);
  out.latin1(key);
  return out;
}

export function changelogKey(table: Key, key: Key): Buffer {
  return writeKey(new ByteWriter(), table, key).view();
}

export function changelogWriter(outbox: PartitionOutbox, timestamp: number): LogEntry {
  const recordKey = new ByteWriter();
  return (table, key, value) => outbox.add(timestamp, writeKey(recordKey, table, key), value);
}

export interface Restored {
  readonly file: StateFile;
  readonly checkpoint: Checkpoint;
  readonly replayedRecords: number;
  /** Why an existing file could not be used. */
  readonly discarded?: string;
}

/**
 * `name` is the file's path without its ending, or empty for a scratch file. The caller must have fenced earlier owners, so that the
 * changelog's end stands still.
 */
export async function restore(
  log: Log,
  changelog: Partition,
  name: string,
  now: number,
  signal?: AbortSignal,
): Promise<Restored> {
  const bounds = (await log.bounds(changelog.topic))[changelog.partition];
  const owner = `${changelog.topic}/${changelog.partition}`;
  const { file, found, discarded } = await openFree(name, (path) =>
    openUsable(path, owner, bounds, now),
  );
  try {
    let checkpoint = found ?? { owner, offset: bounds.start, inStepAt: now };
    const replay = new Replay(changelog.topic);
    const from = { ...changelog, offset: checkpoint.offset };
    for await (const stretch of readRange(log, from, bounds.end, signal)) {
      checkpoint = { ...checkpoint, offset: stretch.next };
      replay.take(stretch);
      if (replay.isFull) replay.saveTo(file, checkpoint);
    }
    // A new file says whose it is before it takes anything.
    if (replay.records > 0 || !found) replay.saveTo(file, checkpoint);
    // A new leader's end can lag for a moment. Going on from there would repeat committed work.
    if (checkpoint.offset < bounds.end) {
      throw new WeirError(
        `The topic ${changelog.topic} could be read only to offset ${checkpoint.offset} of ${bounds.end}.`,
      );
    }
    return {
      file,
      checkpoint: { owner, offset: bounds.end, inStepAt: now },
      replayedRecords: replay.records,
      discarded,
    };
  } catch (error) {
    file.close();
    if (isDamaged(error)) removeDatabase(file.path);
    throw error;
  }
}

/** An earlier owner that is ending lets go of its file in a moment. One that is frozen may never. */
async function openFree<T>(name: string, open: (path: string) => T): Promise<T> {
  if (name === '') return open('');
  for (let attempt = 1; ; attempt++) {
    const spare = Math.max(0, attempt - LOCKED_FILE_TRIES);
    try {
      return open(spare === 0 ? `${name}.db` : `${name}.spare${spare}.db`);
    } catch (error) {
      if (!isBusy(error) || spare === SPARE_FILES_MAX) throw error;
    }
    await pause(LOCKED_FILE_DELAY_MS);
  }
}

function openUsable(
  path: string,
  owner: string,
  bounds: Bounds,
  now: number,
): { file: StateFile; found?: Checkpoint; discarded?: string } {
  let file: StateFile | undefined;
  let discarded: string | undefined;
  try {
    file = new StateFile(path);
    const found = file.checkpoint();
    discarded = found && faultOf(found, owner, bounds, now);
    if (!discarded) return { file, found };
  } catch (error) {
    if (error instanceof NewerFormatError || isBusy(error)) throw error;
    discarded = 'it is damaged';
  }
  file?.close();
  removeDatabase(path);
  return { file: new StateFile(path), discarded };
}

function faultOf(
  found: Checkpoint,
  owner: string,
  bounds: Bounds,
  now: number,
): string | undefined {
  if (found.owner !== owner) return 'it belongs to another task';
  if (found.offset < bounds.start || found.offset > bounds.end)
    return 'it lies outside the changelog';
  // Compaction may have removed tombstones that so old a file has not seen.
  return now - found.inStepAt > DELETE_RETENTION_MS / 2 ? 'it is too old' : undefined;
}
