import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { COMPACTION_LAG_MS, DELETE_RETENTION_MS } from '../../src/limits.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { append, readTopic } from '../support/records.js';
import { scratchFolder } from '../support/scratch.js';
import { logContract } from './contract.js';

function open(file = path.join(scratchFolder(), 'log.db')) {
  const clock = { now: Date.now() };
  const log = new EmbeddedLog(file, () => clock.now);
  onTestFinished(() => log.close());
  return { log, clock, file };
}

describe('the contract', () => {
  logContract(async () => {
    const { log, file } = open();
    return [log, open(file).log];
  });
});

test('compaction keeps the last record per key at its offset, spares fresh ones, and drops tombstones late', async () => {
  const { log, clock } = open();
  await log.ensureTopic({ name: 't', partitions: 1, compact: true });
  const contents = async () =>
    (await readTopic(log, 't')).map(({ offset, key, value }) => `${offset} ${key} ${value}`);
  await append(log, 't', [
    { key: 'a', value: '1' },
    { key: 'b', value: '1' },
    { key: 'c', value: '1' },
  ]);
  await append(log, 't', [{ key: 'a', value: '2' }, { key: 'b' }]);
  await log.maintain();
  expect(await contents()).toHaveLength(5);

  // However old a tombstone is, its time runs from the compaction that removed its value.
  clock.now += 2 * DELETE_RETENTION_MS;
  await append(log, 't', [{ key: 'a', value: '3' }]);
  await log.maintain();
  expect(await contents()).toEqual(['2 c 1', '3 a 2', '4 b null', '5 a 3']);

  clock.now += DELETE_RETENTION_MS + COMPACTION_LAG_MS;
  await log.maintain();
  expect(await contents()).toEqual(['2 c 1', '5 a 3']);
  expect(await log.bounds('t')).toEqual([{ start: 0, end: 6 }]);
});

test('retention goes by arrival and by timestamp, whichever is later, and gives the space back', async () => {
  const { log, clock, file } = open();
  await log.ensureTopic({ name: 't', partitions: 1, compact: false, retentionMs: 1000 });
  await append(
    log,
    't',
    Array.from({ length: 200 }, () => ({ timestamp: 5, value: 'x'.repeat(100_000) })),
  );
  await append(log, 't', [{ timestamp: clock.now + 5000, value: 'later' }]);
  await log.maintain();
  expect(await log.bounds('t')).toEqual([{ start: 0, end: 201 }]);

  clock.now += 1001;
  await log.maintain();
  expect(await log.bounds('t')).toEqual([{ start: 200, end: 201 }]);
  await log.close();
  expect(fs.statSync(file).size).toBeLessThan(5_000_000);
});

test('a damaged batch is noticed', async () => {
  const { log, file } = open();
  await log.ensureTopic({ name: 't', partitions: 1, compact: false });
  await append(log, 't', [{ value: 'hello' }]);
  const db = new Database(file);
  const bytes = db.prepare('SELECT bytes FROM batches').pluck().get() as Buffer;
  db.prepare('UPDATE batches SET bytes = ?').run(
    bytes.fill('j', bytes.indexOf('hello'), bytes.indexOf('ello')),
  );
  db.close();
  await expect(readTopic(log, 't')).rejects.toThrow('checksum does not match');
});

test('a writer waits for the lock without holding up the event loop', async () => {
  const { log, file } = open();
  await log.ensureTopic({ name: 't', partitions: 1, compact: false });
  const db = new Database(file);
  db.exec('BEGIN IMMEDIATE');
  setTimeout(() => db.close(), 20);
  await append(log, 't', [{ value: 'a' }]);
  expect(await readTopic(log, 't')).toHaveLength(1);
});

test('a file of a newer format, or no log at all, is refused', () => {
  const file = path.join(scratchFolder(), 'log.db');
  const db = new Database(file);
  db.pragma('user_version = 99');
  db.close();
  expect(() => new EmbeddedLog(file)).toThrow('log format version 99, from a newer Weir');
  fs.writeFileSync(file, 'x'.repeat(5000));
  expect(() => new EmbeddedLog(file)).toThrow('cannot be opened');
});
