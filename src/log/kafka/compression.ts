/** Kafka's four codecs. Each library is loaded when a batch first needs it. */
import zlib from 'node:zlib';
import { messageOf, WeirError } from '../../errors.js';
import { INFLATED_BATCH_BYTES_MAX } from '../../limits.js';
import { ByteReader } from '../../values/bytes.js';
import { BATCH, readLong, sealBatch } from '../batch.js';
import { checkBatch } from '../cursor.js';
import type { OutputCodec } from './settings.js';

/** By their numbers in a batch's attributes. */
const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;
const CODEC_BITS = 0x07;

function checkSize(size: number): void {
  if (size > INFLATED_BATCH_BYTES_MAX)
    throw new Error(`it holds more than ${INFLATED_BATCH_BYTES_MAX} bytes`);
}

/** Java's snappy stream: a header, and then blocks with their lengths. librdkafka writes one bare block. */
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

function snappyBlocks(bytes: Buffer): Buffer[] {
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return [bytes];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const length = bytes.readUInt32BE(at);
    blocks.push(bytes.subarray(at + 4, (at += 4 + length)));
  }
  return blocks;
}

async function inflateSnappy(bytes: Buffer): Promise<Uint8Array[]> {
  const { uncompressSync } = await import('snappy');
  const blocks = snappyBlocks(bytes);
  // A block starts with the length of its content.
  checkSize(blocks.reduce((size, block) => size + new ByteReader(block).varint(), 0));
  return blocks.map((block) => uncompressSync(block) as Buffer);
}

async function inflateZstd(bytes: Buffer): Promise<Uint8Array[]> {
  const { Decompress } = await import('fzstd');
  const pieces: Uint8Array[] = [];
  let size = 0;
  new Decompress((piece) => {
    checkSize((size += piece.length));
    pieces.push(piece);
  }).push(bytes, true);
  return pieces;
}

async function inflate(codec: string, bytes: Buffer): Promise<Uint8Array[]> {
  if (codec === 'gzip')
    return [zlib.gunzipSync(bytes, { maxOutputLength: INFLATED_BATCH_BYTES_MAX })];
  if (codec === 'snappy') return inflateSnappy(bytes);
  if (codec === 'zstd') return inflateZstd(bytes);
  if (codec !== 'lz4') throw new Error('its codec is unknown');
  const content = (await import('lz4-napi')).decompressFrameSync(bytes);
  checkSize(content.length);
  return [content];
}

function withRecords(batch: Buffer, codec: number, records: readonly Uint8Array[]): Buffer {
  const rebuilt = Buffer.concat([batch.subarray(0, BATCH.records), ...records]);
  rebuilt.writeInt16BE(
    (batch.readInt16BE(BATCH.attributes) & ~CODEC_BITS) | codec,
    BATCH.attributes,
  );
  return rebuilt;
}

/** The same batch with its records as they are. */
export async function decompressBatch(batch: Buffer): Promise<Buffer> {
  const codec = batch.readInt16BE(BATCH.attributes) & CODEC_BITS;
  if (codec === 0) return batch;
  checkBatch(batch);
  try {
    return sealBatch(
      withRecords(batch, 0, await inflate(CODECS[codec], batch.subarray(BATCH.records))),
    );
  } catch (error) {
    throw new WeirError(
      `The record batch at offset ${readLong(batch, BATCH.baseOffset)} cannot be decompressed: ${messageOf(error)}.`,
    );
  }
}

async function deflate(codec: Exclude<OutputCodec, 'none'>, bytes: Buffer): Promise<Buffer> {
  if (codec === 'gzip') return zlib.gzipSync(bytes, { level: zlib.constants.Z_BEST_SPEED });
  if (codec === 'snappy') return (await import('snappy')).compressSync(bytes);
  return (await import('lz4-napi')).compressFrameSync(bytes);
}

/** The result still has to be sealed. A batch that would not shrink stays as it is. */
export async function compressBatch(batch: Buffer, codec: OutputCodec = 'none'): Promise<Buffer> {
  if (codec === 'none') return batch;
  const records = await deflate(codec, batch.subarray(BATCH.records));
  return BATCH.records + records.length < batch.length
    ? withRecords(batch, CODECS.indexOf(codec), [records])
    : batch;
}
