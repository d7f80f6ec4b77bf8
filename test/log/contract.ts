/** What every Log must do. */
import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { bytesOf, encodeHeaders } from '../../src/log/batch.js';
import {
  FencedError,
  KeylessRecordError,
  type Log,
  UnknownPartitionError,
} from '../../src/log/log.js';
import { Outbox } from '../../src/log/outbox.js';
import { addRecords, append, readTopic } from '../support/records.js';
import { until } from '../support/until.js';

/** `open` gives two handles on one log, as two processes would have. */
export function logContract(open: () => Promise<[Log, Log]>) {
  async function withTopic({ partitions = 2, compact = false } = {}) {
    const [log, other] = await open();
    const topic = `topic-${randomUUID()}`;
    await log.ensureTopic({ name: topic, partitions, compact });
    const valuesOf = async () => (await readTopic(other, topic)).map(({ value }) => value);
    return { log, other, topic, valuesOf };
  }

  describe('topics', () => {
    test('are created once, described, changed and deleted', async () => {
      const { log, other, topic } = await withTopic();
      expect(await other.ensureTopic({ name: topic, partitions: 5, compact: true })).toMatchObject({
        name: topic,
        partitions: 2,
        compact: false,
      });
      expect((await other.topic(topic))?.retentionMs).toBeUndefined();
      expect(await other.topicNames()).toContain(topic);

      await log.setCleanup(topic, { compact: true, retentionMs: 86_400_000 });
      await until('the change shows', async () => (await other.topic(topic))?.compact);
      expect(await other.topic(topic)).toMatchObject({ retentionMs: 86_400_000 });

      await log.growTopic(topic, 3);
      await log.growTopic(topic, 2);
      await until('the partition shows', async () => (await other.bounds(topic)).length === 3);

      const { id } = (await log.topic(topic))!;
      expect((await other.read({ topic, partition: 2, offset: 0 })).topicId).toBe(id);
      expect(await other.outline(topic)).toMatchObject({ id, partitions: 3 });
      await log.deleteTopic(topic);
      await log.deleteTopic(topic);
      await until('the topic is gone', async () => !(await other.topic(topic)));
      expect(await other.outline(topic)).toBeUndefined();
      await expect(other.read({ topic, partition: 0, offset: 0 })).rejects.toThrow(
        UnknownPartitionError,
      );
      expect((await log.ensureTopic({ name: topic, partitions: 1, compact: false })).id).not.toBe(
        id,
      );
    });

    test('that are compacted refuse a record with no key', async () => {
      const { log, topic, valuesOf } = await withTopic({ compact: true });
      await expect(append(log, topic, [{ key: 'k', value: 'a' }, { value: 'b' }])).rejects.toThrow(
        KeylessRecordError,
      );
      expect(await valuesOf()).toEqual([]);
    });
  });

  describe('records', () => {
    test('keep their key, value, timestamp and headers', async () => {
      const { log, other, topic } = await withTopic();
      const headers = [
        { name: 'constructor', value: Buffer.from('x') },
        { name: 'constructor', value: null },
      ];
      const outbox = new Outbox(await log.openWriter());
      outbox.to(topic, 1).add(0, bytesOf(''), null, encodeHeaders(headers));
      outbox.to(topic, 1).add(-86_400_000, null, bytesOf('é'));
      outbox.to(topic, 1).add(16_725_225_600_000, bytesOf('k'), bytesOf(''));
      await outbox.commit();
      expect(await readTopic(other, topic)).toEqual([
        { partition: 1, offset: 0, timestamp: 0, key: '', value: null, headers },
        { partition: 1, offset: 1, timestamp: -86_400_000, key: null, value: 'é', headers: [] },
        {
          partition: 1,
          offset: 2,
          timestamp: 16_725_225_600_000,
          key: 'k',
          value: '',
          headers: [],
        },
      ]);
    });

    test('come back in order over many batches and reads, the largest allowed too', async () => {
      const { log, topic, valuesOf } = await withTopic();
      const values = Array.from({ length: 3000 }, (_, index) =>
        String(index).padEnd(index === 1500 ? 1_000_000 : 1000),
      );
      await append(
        log,
        topic,
        values.map((value) => ({ value })),
      );
      expect(await valuesOf()).toEqual(values);
    });

    test('are found by timestamp, and trimmed by offset', async () => {
      const { log, other, topic, valuesOf } = await withTopic();
      await append(
        log,
        topic,
        [1000, 3000, 2000, 4000].map((timestamp) => ({ timestamp, value: String(timestamp) })),
      );
      const partition = { topic, partition: 0 };
      // A read to the end waits for the transaction's marker, which takes an offset too.
      await valuesOf();
      const [{ end }] = await other.bounds(topic);
      const offsetAt = (time: number) => other.offsetAt(partition, time);
      expect(await Promise.all([0, 2000, 4000].map(offsetAt))).toEqual([0, 1, 3]);
      expect(await offsetAt(4001)).toBeOneOf([4, end]);
      expect(await offsetAt(Date.now() + 3_600_000)).toBe(end);

      await log.trim({ ...partition, offset: 2 });
      expect(await other.read({ ...partition, offset: 0 })).toMatchObject({ start: 2, end });
      expect(await valuesOf()).toEqual(['2000', '4000']);
    });
  });

  describe('a transaction', () => {
    test('shows nothing before its commit, and then all', async () => {
      const { log, topic, valuesOf } = await withTopic();
      const outbox = new Outbox(await log.openWriter(topic));
      addRecords(outbox, topic, [{ value: 'a' }, { value: 'b', partition: 1 }]);
      outbox.to(topic, 0).flush();
      expect((await log.read({ topic, partition: 0, offset: 0 })).batches).toEqual([]);
      await outbox.commit();
      expect(await valuesOf()).toEqual(['a', 'b']);
    });

    test('learns its own offsets in time to write them', async () => {
      const { log, other, topic, valuesOf } = await withTopic();
      await append(other, topic, [{ value: 'before' }]);
      const outbox = new Outbox(await log.openWriter(topic));
      addRecords(outbox, topic, [{ value: 'a' }, { value: 'b' }]);
      await outbox.commit((endOf) => {
        expect(endOf({ topic, partition: 1 })).toBeUndefined();
        addRecords(outbox, topic, [
          { value: String(endOf({ topic, partition: 0 })), partition: 1 },
        ]);
      });
      const last = (await readTopic(other, topic)).find(({ value }) => value === 'b')!;
      expect(await valuesOf()).toEqual(['before', 'a', 'b', String(last.offset + 1)]);
    });

    test('of a fenced writer never shows, and nor do its later ones', async () => {
      const { log, other, topic, valuesOf } = await withTopic();
      const old = new Outbox(await log.openWriter(topic));
      addRecords(old, topic, [{ value: 'committed' }]);
      await old.commit();
      addRecords(old, topic, [{ value: 'zombie' }]);
      old.to(topic, 0).flush();

      const next = new Outbox(await other.openWriter(topic));
      await expect(old.commit()).rejects.toThrow(FencedError);
      await expect(old.commit()).rejects.toThrow();
      addRecords(next, topic, [{ value: 'successor' }]);
      await next.commit();
      expect(await valuesOf()).toEqual(['committed', 'successor']);
    });

    test('that fails in part shows no part', async () => {
      const { log, topic, valuesOf } = await withTopic();
      const outbox = new Outbox(await log.openWriter(topic));
      addRecords(outbox, topic, [{ value: 'a' }, { value: 'b', partition: 9 }]);
      await expect(outbox.commit()).rejects.toThrow(UnknownPartitionError);
      await log.openWriter(topic);
      expect(await valuesOf()).toEqual([]);
    });
  });

  describe('waiting', () => {
    const FOR_EVER = 3_600_000;

    test("ends with another handle's commit", async () => {
      const { log, other, topic } = await withTopic();
      const positions = [0, 1].map((partition) => ({ topic, partition, offset: 0 }));
      // As a task does. A read also waits for a new partition's leader.
      await Promise.all(positions.map((position) => other.read(position)));
      const waiting = other
        .waitForRecords(positions, FOR_EVER)
        .then(() => other.read(positions[1]));
      await append(log, topic, [{ value: 'a', partition: 1 }]);
      expect((await waiting).next).toBeGreaterThan(0);
    });

    test('ends with the timeout, or the signal', async () => {
      const { log, topic } = await withTopic();
      const positions = [{ topic, partition: 0, offset: 0 }];
      await expect(log.waitForRecords(positions, 1)).resolves.toBeUndefined();
      const stop = new AbortController();
      const waiting = log.waitForRecords(positions, FOR_EVER, stop.signal);
      stop.abort();
      await expect(waiting).resolves.toBeUndefined();
    });
  });
}
