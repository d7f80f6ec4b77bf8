/** Kafka's record batch, magic 2: its header, and building one. */
import { crc32c } from '@node-rs/crc32';
import { ByteWriter, newView, putVarint, toZigzag, VARINT_BYTES_MAX } from '../values/bytes.js';

/** Where the header's fields are. */
export const BATCH = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  count: 57,
  records: 61,
} as const;

/** Bits of a batch's attributes. */
export const LOG_APPEND_TIME = 0x08;
export const TRANSACTIONAL = 0x10;
export const CONTROL = 0x20;

export const MAGIC = 2;
export const NO_TIMESTAMP = -1;

export interface Header {
  readonly name: string;
  readonly value: Buffer | null;
}

/** The first `length` bytes of a buffer. A ByteWriter is one. */
export interface Bytes {
  readonly bytes: Uint8Array;
  /** A view of `bytes`. */
  readonly words: DataView;
  readonly length: number;
}

export function bytesOf(content: Uint8Array | string): Bytes {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  return { bytes, words: newView(bytes), length: bytes.length };
}

export function readLong(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

export function writeLong(bytes: Buffer, at: number, value: number): void {
  bytes.writeInt32BE(Math.floor(value / 2 ** 32), at);
  bytes.writeUInt32BE(value >>> 0, at + 4);
}

export function nextOffsetOf(batch: Buffer): number {
  return readLong(batch, BATCH.baseOffset) + batch.readInt32BE(BATCH.lastOffsetDelta) + 1;
}

export function checksumOf(batch: Buffer): number {
  return crc32c(batch.subarray(BATCH.attributes));
}

/** Sets the length and the checksum, once everything else is in place. */
export function sealBatch(batch: Buffer): Buffer {
  batch.writeInt32BE(batch.length - BATCH.leaderEpoch, BATCH.length);
  batch.writeUInt32BE(checksumOf(batch), BATCH.crc);
  return batch;
}

function zigzagSize(value: number): number {
  if (value < 64 && value >= -64) return 1;
  let size = 2;
  for (let limit = 8192; value >= limit || value < -limit; limit *= 128) size++;
  return size;
}

function fieldSize(field: Bytes | null): number {
  return field === null ? 1 : zigzagSize(field.length) + field.length;
}

function writeField(out: ByteWriter, field: Bytes | null): void {
  out.zigzag(field === null ? -1 : field.length);
  if (field !== null) out.appendWords(field.words, 0, field.length);
}

export function encodeHeaders(headers: readonly Header[]): Bytes {
  const out = new ByteWriter();
  out.zigzag(headers.length);
  for (const { name, value } of headers) {
    writeField(out, bytesOf(name));
    writeField(out, value && bytesOf(value));
  }
  return out;
}

const NO_HEADERS = encodeHeaders([]);

/** Builds one batch after another, in the same memory. */
export class BatchBuilder {
  private readonly out = new ByteWriter(1024);
  private count = 0;
  private firstTimestamp = 0;
  private maxTimestamp = 0;

  /** Zero while there are no records. */
  get size(): number {
    return this.out.length;
  }

  /** `headers` come from `encodeHeaders`. */
  add(timestamp: number, key: Bytes | null, value: Bytes | null, headers = NO_HEADERS): void {
    const out = this.out;
    if (this.count === 0) {
      out.length = BATCH.records;
      this.firstTimestamp = this.maxTimestamp = timestamp;
    } else if (timestamp > this.maxTimestamp) {
      this.maxTimestamp = timestamp;
    }
    const delta = timestamp - this.firstTimestamp;
    const prefix = 1 + zigzagSize(delta) + zigzagSize(this.count);
    const size = prefix + fieldSize(key) + fieldSize(value) + headers.length;
    out.reserve(VARINT_BYTES_MAX + size);
    const { bytes } = out;
    const attributesAt = putVarint(bytes, out.length, toZigzag(size));
    bytes[attributesAt] = 0;
    const offsetAt = putVarint(bytes, attributesAt + 1, toZigzag(delta));
    out.length = putVarint(bytes, offsetAt, toZigzag(this.count++));
    writeField(out, key);
    writeField(out, value);
    out.appendWords(headers.words, 0, headers.length);
  }

  /** Gives the batch, with no offset or producer yet and not sealed, and starts the next. */
  take(): Buffer {
    const batch = this.out.copy();
    writeLong(batch, BATCH.baseOffset, 0);
    batch.writeInt32BE(-1, BATCH.leaderEpoch);
    batch[BATCH.magic] = MAGIC;
    batch.writeInt16BE(0, BATCH.attributes);
    batch.writeInt32BE(this.count - 1, BATCH.lastOffsetDelta);
    writeLong(batch, BATCH.firstTimestamp, this.firstTimestamp);
    writeLong(batch, BATCH.maxTimestamp, this.maxTimestamp);
    batch.fill(0xff, BATCH.producerId, BATCH.count);
    batch.writeInt32BE(this.count, BATCH.count);
    this.count = 0;
    this.out.reset();
    return batch;
  }
}
