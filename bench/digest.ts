/** What a run wrote, in a form that does not depend on the order or on an engine's way of writing JSON. */
import { crc32 } from '@node-rs/crc32';
import { recordsOf } from '../src/log/cursor.js';
import type { Log } from '../src/log/log.js';
import { readRange } from '../src/log/read-range.js';
import type { Query } from './queries.js';

/** Sums of doubles differ in their last digits with the order of the terms. */
const DOUBLE_DIGITS = 12;
const TIME = /^\d{4}-\d\d-\d\d \d\d:/;

function plainText(value: unknown): string {
  if (typeof value === 'number' && !Number.isInteger(value))
    return value.toPrecision(DOUBLE_DIGITS);
  if (typeof value !== 'string') return String(value);
  return TIME.test(value) ? String(Date.parse(`${value.replace(' ', 'T')}Z`)) : `'${value}`;
}

/** Both engines write the columns in the query's order. Those of a key they may not. */
function textOf(json: Buffer, columns?: readonly string[]): string {
  const row = JSON.parse(json.toString()) as Record<string, unknown>;
  let text = '';
  for (const name of columns ?? Object.keys(row)) text += `${name}=${plainText(row[name])},`;
  return text;
}

/** The count of rows and the sum of their hashes. Of upserts, only the last per key counts. */
export async function digestOf(log: Log, topic: string, { key, settled }: Query): Promise<string> {
  const latest = new Map<string, number>();
  let [rows, sum] = [0, 0];
  const count = (hash: number): void => {
    rows++;
    // A CRC is linear, so without this, values that changed places between rows could cancel out.
    sum = (sum + Math.imul(hash ^ (hash >>> 15), hash | 1)) >>> 0;
  };
  for (const partition of (await log.bounds(topic)).keys()) {
    for await (const { batches, from, next } of readRange(log, { topic, partition, offset: 0 })) {
      for (const record of recordsOf(batches, from, next)) {
        const value = record.value();
        const hash = value && crc32(textOf(value, settled));
        const id = key && textOf(record.key() as Buffer, key);
        if (id === undefined) count(hash ?? 0);
        else if (hash === null) latest.delete(id);
        else latest.set(id, hash);
      }
    }
  }
  for (const hash of latest.values()) count(hash);
  return `${rows} rows with the sum ${sum.toString(16)}`;
}
