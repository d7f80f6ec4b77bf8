/** A steady load whose right results are known: a pass-through, a window, a running total and a join. */
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import type { Log } from '../../src/log/log.js';
import { append } from './records.js';

const PARTITIONS = 3;
const ROWS_PER_TICK = 150;
const TICK_MS = 25;

export const WORKLOAD = `
  CREATE STREAM events (id BIGINT, k INT, t BIGINT)
  WITH ('timestamp' = 't', 'topic.partitions' = ${PARTITIONS}, 'source.idle.timeout.millis' = 3600000);
  CREATE STREAM copy AS SELECT id FROM events;
  CREATE STREAM windows AS SELECT EXTRACT(EPOCH FROM window_start) AS s, k % 7 AS k, COUNT(*) AS n, SUM(id) AS total
    FROM TUMBLE(events, SIZE 5 SECONDS) GROUP BY window_start, k % 7;
  CREATE TABLE totals AS SELECT k, COUNT(*) AS n, SUM(id) AS total FROM events GROUP BY k;
  CREATE STREAM followers AS SELECT a.id, b.id AS next FROM events a LEFT JOIN events b WITHIN 1 SECOND ON a.id + 1 = b.id
    WHERE a.id % 10 = 0;`;

export const eventOf = (id: number) => ({ id, k: (id * 7919) % 1000, t: id * 10 });

export class LoadGenerator {
  private stopped = false;
  private readonly done: Promise<number>;

  constructor(log: Log) {
    this.done = this.run(log);
    onTestFinished(async () => void (await this.stop()));
  }

  private async run(log: Log) {
    let sent = 0;
    for (; !this.stopped; await setTimeout(TICK_MS)) {
      const ids = Array.from({ length: ROWS_PER_TICK }, () => sent++);
      await append(
        log,
        'events',
        ids.map((id) => ({ partition: id % PARTITIONS, value: JSON.stringify(eventOf(id)) })),
      );
    }
    return sent;
  }

  /** Gives the count of rows sent. */
  stop() {
    this.stopped = true;
    return this.done;
  }
}

type ReadTopic = (topic: string) => Promise<{ key: string | null; value: string | null }[]>;

function totalsBy(sent: number, groupOf: (event: ReturnType<typeof eventOf>) => object) {
  const groups = new Map<string, { n: number; total: number }>();
  for (let id = 0; id < sent; id++) {
    const group = JSON.stringify(groupOf(eventOf(id)));
    const { n = 0, total = 0 } = groups.get(group) ?? {};
    groups.set(group, { n: n + 1, total: total + id });
  }
  return [...groups]
    .map(([group, sums]) => JSON.stringify({ ...JSON.parse(group), ...sums }))
    .sort();
}

/** For after a run with --final. */
export async function expectExactlyOnce(read: ReadTopic, sent: number) {
  expect(sent).toBeGreaterThan(0);
  const ids = (await read('copy')).map(({ value }) => JSON.parse(value!).id).sort((a, b) => a - b);
  expect(
    ids.findIndex((id, index) => id !== index),
    'the first id that is lost or doubled',
  ).toBe(-1);
  expect(ids.length).toBe(sent);
  const windows = (await read('windows')).map(({ value }) => value).sort();
  expect(windows).toEqual(
    totalsBy(sent, ({ k, t }) => ({ s: 5 * Math.floor(t / 5000), k: k % 7 })),
  );
  const followers = (await read('followers'))
    .map(({ value }) => JSON.parse(value!))
    .sort((a, b) => a.id - b.id);
  expect(followers).toEqual(ids.filter((id) => id % 10 === 0).map((id) => ({ id, next: id + 1 })));
  const latest = new Map((await read('totals')).map(({ key, value }) => [key, value]));
  expect([...latest.values()].sort()).toEqual(totalsBy(sent, ({ k }) => ({ k })));
}
