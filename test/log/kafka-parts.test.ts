/** The parts of the Kafka client that need no broker. */
import zlib from 'node:zlib';
import { expect, test, vi } from 'vitest';
import {
  INFLATED_BATCH_BYTES_MAX,
  TRANSACTION_BYTES,
  TRANSACTION_BYTES_MIN,
} from '../../src/limits.js';
import { BATCH, BatchBuilder, bytesOf, sealBatch, writeLong } from '../../src/log/batch.js';
import { TransactionBudget } from '../../src/log/kafka/budget.js';
import { committedBatches } from '../../src/log/kafka/committed.js';
import { compressBatch, decompressBatch } from '../../src/log/kafka/compression.js';
import { FrameReader } from '../../src/log/kafka/frames.js';
import {
  API_KEYS,
  exchangeFor,
  newConnection,
  REQUEST_VERSIONS,
} from '../../src/log/kafka/kafkajs.js';
import { nextSequence } from '../../src/log/kafka/produce.js';
import { OUTPUT_CODECS } from '../../src/log/kafka/settings.js';
import { SEED, seeded } from '../support/scratch.js';

function batchAt(offset: number) {
  const builder = new BatchBuilder();
  for (let i = 0; i < 100; i++) builder.add(1, null, bytesOf('the same again'));
  const batch = sealBatch(builder.take());
  writeLong(batch, BATCH.baseOffset, offset);
  return batch;
}

test('kafkajs still has the internals that Weir uses', () => {
  const connection = newConnection({ host: '127.0.0.1', port: 1, clientId: 'weir' });
  for (const method of [
    'connect',
    'setVersions',
    'setSupportAuthenticationProtocol',
    'authenticate',
    'nextCorrelationId',
  ]) {
    expect(connection[method], method).toBeTypeOf('function');
  }
  for (const method of ['push', 'fulfillRequest', 'maybeThrottle', 'destroy'])
    expect(connection.requestQueue[method], method).toBeTypeOf('function');
  for (const [name, version] of Object.entries(REQUEST_VERSIONS)) {
    expect(exchangeFor(name, { topics: [] }).request, name).toMatchObject({
      apiKey: API_KEYS[name],
      apiVersion: version,
    });
  }
});

test('an idle connection sets no timer', () => {
  vi.useFakeTimers();
  try {
    newConnection({
      host: '127.0.0.1',
      port: 1,
      clientId: 'weir',
    }).requestQueue.checkPendingRequests();
    expect(vi.getTimerCount()).toBe(0);
  } finally {
    vi.useRealTimers();
  }
});

/** Feeds bytes as a socket does, in reads of the given sizes. */
function framesOf(bytes: Buffer, readSize: () => number) {
  const found: (Buffer | string)[] = [];
  const { onread } = new FrameReader(
    (frame) => found.push(frame),
    ({ message }) => found.push(message),
  );
  for (let at = 0; at < bytes.length;) {
    const target = onread.buffer();
    const count = bytes.copy(target, 0, at, Math.min(at + readSize(), bytes.length));
    at += count;
    onread.callback(count, target);
  }
  return found;
}

test('answers come out whole, however the reads fall', () => {
  const random = seeded(SEED);
  const frames = Array.from({ length: 300 }, (_, index) => {
    const frame = Buffer.alloc(8 + random([4, 100, 30_000][random(3)]), index);
    frame.writeInt32BE(frame.length - 4);
    return frame;
  });
  for (const most of [3, 200, 100_000]) {
    const found = framesOf(Buffer.concat(frames), () => 1 + random(most));
    expect(found.map((frame, index) => frames[index].equals(frame))).toEqual(
      frames.map(() => true),
    );
  }
});

test('an answer in another protocol is a fault, and gets no memory', () => {
  expect(framesOf(Buffer.from('HTTP/1.1 400 Bad Request'), () => 100)).toEqual([
    "its answer is not in Kafka's protocol",
  ]);
});

test('sequence numbers wrap as in Java', () => {
  expect([nextSequence(2 ** 31 - 3, 2), nextSequence(2 ** 31 - 3, 5)]).toEqual([2 ** 31 - 1, 2]);
});

test('a batch that is cut off is left for the next read', async () => {
  const records = Buffer.concat([batchAt(0), batchAt(100).subarray(0, -1)]);
  expect(await committedBatches(records, [], 40)).toEqual({ batches: [batchAt(0)], next: 100 });
});

test.each(OUTPUT_CODECS.slice(1))(
  '%s makes a batch smaller, and a damaged one is noticed',
  async (codec) => {
    const compressed = sealBatch(await compressBatch(batchAt(7), codec));
    expect(compressed.length).toBeLessThan(batchAt(7).length / 2);
    expect(await decompressBatch(compressed)).toEqual(batchAt(7));
    compressed[compressed.length - 5] ^= 1;
    await expect(decompressBatch(compressed)).rejects.toThrow('checksum');
  },
);

test('a batch that inflates beyond the limit is refused', async () => {
  const bomb = Buffer.concat([
    batchAt(7).subarray(0, BATCH.records),
    zlib.gzipSync(Buffer.alloc(INFLATED_BATCH_BYTES_MAX + 1), { level: 1 }),
  ]);
  bomb.writeInt16BE(1, BATCH.attributes);
  await expect(decompressBatch(sealBatch(bomb))).rejects.toThrow(
    'at offset 7 cannot be decompressed',
  );
});

test('the budget of a transaction follows how long commits take', () => {
  const budget = new TransactionBudget();
  budget.learn(4_000_000, 10_000);
  expect(budget.bytes).toBe(800_000);
  budget.learn(100, 60_000);
  expect(budget.bytes).toBe(TRANSACTION_BYTES_MIN);
  for (let commit = 0; commit < 60; commit++) budget.learn(budget.bytes, 10);
  expect(budget.bytes).toBe(TRANSACTION_BYTES);
});
