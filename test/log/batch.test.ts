/** Weir's batch codec and partitioner, against kafkajs's own. */
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BatchBuilder, bytesOf, encodeHeaders, sealBatch } from '../../src/log/batch.js';
import { recordsOf } from '../../src/log/cursor.js';
import { murmur2 } from '../../src/values/murmur2.js';
import { SEED } from '../support/scratch.js';

const require = createRequire(import.meta.url);
const Decoder = require('kafkajs/src/protocol/decoder');
const decodeBatch = require('kafkajs/src/protocol/recordBatch/v0/decoder');
const { RecordBatch } = require('kafkajs/src/protocol/recordBatch/v0');
const encodeRecord = require('kafkajs/src/protocol/recordBatch/record/v0');
const theirMurmur2 = require('kafkajs/src/producer/partitioners/default/murmur2');

const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const records = fc.array(
  fc.record(
    {
      key: fc.option(bytes),
      value: fc.option(bytes),
      header: bytes,
      timestamp: fc.integer({ min: 1, max: 2 ** 42 }),
    },
    { noNullPrototype: true },
  ),
  { minLength: 1, maxLength: 80 },
);

test('kafkajs reads the batches that Weir writes', async () => {
  const property = fc.asyncProperty(records, async (given) => {
    const builder = new BatchBuilder();
    for (const { timestamp, key, value, header } of given) {
      builder.add(
        timestamp,
        key && bytesOf(key),
        value && bytesOf(value),
        encodeHeaders([{ name: 'é', value: header }]),
      );
    }
    const { records: read } = await decodeBatch(new Decoder(sealBatch(builder.take())));
    expect(
      read.map(({ key, value, headers, timestamp }) => ({
        key,
        value,
        header: headers.é,
        timestamp: Number(timestamp),
      })),
    ).toEqual(given);
  });
  await fc.assert(property, { seed: SEED });
});

test('Weir reads the batches that kafkajs writes', async () => {
  const property = fc.asyncProperty(records, async (given) => {
    const firstTimestamp = given[0].timestamp;
    const encoded = given.map(({ key, value, header, timestamp }, offsetDelta) =>
      encodeRecord({
        key,
        value,
        headers: { h: header },
        offsetDelta,
        timestampDelta: timestamp - firstTimestamp,
      }),
    );
    const batch = await RecordBatch({
      records: encoded,
      firstTimestamp,
      lastOffsetDelta: given.length - 1,
    });
    const read = Array.from(recordsOf([batch.buffer]), (record) => ({
      key: record.key(),
      value: record.value(),
      header: record.headers()[0].value,
      timestamp: record.timestamp,
    }));
    expect(read).toEqual(given);
  });
  await fc.assert(property, { seed: SEED });
});

test("keys hash as they do in Kafka's other clients", () => {
  fc.assert(
    fc.property(
      bytes,
      (key) => murmur2(key) === Number(BigInt.asIntN(32, BigInt(theirMurmur2(key)))),
    ),
    { seed: SEED, numRuns: 500 },
  );
});
