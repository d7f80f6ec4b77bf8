/** What read_committed leaves to the client: dropping markers and aborted batches. */
import { WeirError } from '../../errors.js';
import { READ_BYTES } from '../../limits.js';
import { BATCH, CONTROL, MAGIC, nextOffsetOf, readLong, TRANSACTIONAL } from '../batch.js';
import { RecordCursor } from '../cursor.js';
import { decompressBatch } from './compression.js';
import type { AbortedTransaction } from './wire.js';

const ABORT_MARKER = 0;
/** Compressed batches are left for the next read once those before them have grown this large. */
const INFLATED_READ_BYTES = 4 * READ_BYTES;

function* wholeBatches(records: Buffer): Generator<Buffer> {
  for (let at = 0; at + BATCH.crc <= records.length;) {
    if (records[at + BATCH.magic] !== MAGIC) {
      throw new WeirError(
        `The records at offset ${readLong(records, at)} are in the format of Kafka before 0.11, which Weir does not read.`,
      );
    }
    const end = at + BATCH.leaderEpoch + records.readInt32BE(at + BATCH.length);
    if (end > records.length) return;
    yield records.subarray(at, (at = end));
  }
}

function isAbortMarker(batch: Buffer): boolean {
  const record = new RecordCursor(batch);
  return record.next() && record.key()?.readInt16BE(2) === ABORT_MARKER;
}

/** `next` passes every whole batch: markers, aborted ones, and those that compaction has emptied. */
export async function committedBatches(
  records: Buffer,
  aborted: readonly AbortedTransaction[],
  from: number,
): Promise<{ batches: Buffer[]; next: number }> {
  // The broker lists them in the order of their aborts, not of their starts.
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  const batches: Buffer[] = [];
  let next = from;
  let size = 0;
  for (const batch of wholeBatches(records)) {
    if (size >= INFLATED_READ_BYTES) break;
    const end = nextOffsetOf(batch);
    next = Math.max(next, end);
    for (let begun; (begun = ahead.at(-1)) && begun.firstOffset < end; ahead.pop())
      aborting.add(begun.producerId);

    const attributes = batch.readInt16BE(BATCH.attributes);
    const producerId = readLong(batch, BATCH.producerId);
    if (attributes & CONTROL) {
      if (aborting.has(producerId) && isAbortMarker(batch)) aborting.delete(producerId);
    } else if (
      !(attributes & TRANSACTIONAL && aborting.has(producerId)) &&
      batch.readInt32BE(BATCH.count) > 0
    ) {
      const plain = await decompressBatch(batch);
      batches.push(plain);
      size += plain.length;
    }
  }
  return { batches, next };
}
