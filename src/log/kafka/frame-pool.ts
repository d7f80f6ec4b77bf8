/**
 * Buffers for full reads, which are used again. Such a read outlives the garbage collector's nursery, so a
 * new buffer for each would set off a full collection for every few dozen.
 */
import { READ_BYTES } from '../../limits.js';

/** A read's records, and room for the rest of its answer. */
const BUFFER_BYTES = READ_BYTES + 4096;
const SPARES_MAX = 8;

const spares: ArrayBufferLike[] = [];
const lent = new WeakSet<ArrayBufferLike>();

export function allocateFrame(size: number): Buffer {
  if (size < BUFFER_BYTES / 4 || size > BUFFER_BYTES) return Buffer.allocUnsafe(size);
  const memory = spares.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Takes any part of a frame, none of which may be looked at again. A frame need not be released. */
export function releaseFrame({ buffer }: Buffer): void {
  if (lent.delete(buffer) && spares.length < SPARES_MAX) spares.push(buffer);
}
