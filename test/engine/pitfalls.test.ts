/** What users of stream processors often report. Two more, on idle partitions, are in event-time.test.ts. */
import kafkajs from 'kafkajs';
import { describe, expect, test } from 'vitest';
import { readTopic } from '../support/records.js';
import { simulate, values } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

const HOUR = 3_600_000;

const ticks = (options = '', latency = 0) =>
  `CREATE STREAM ticks (t BIGINT, k VARCHAR) WITH ('timestamp' = 't', 'source.allow.latency.millis' = ${latency} ${options});`;
const COUNTS = `CREATE STREAM counts AS SELECT EXTRACT(EPOCH FROM window_start) AS s, COUNT(*) AS n
  FROM TUMBLE(ticks, SIZE 10 SECONDS) GROUP BY window_start`;
const at = (...seconds: number[]) => values(seconds.map((second) => ({ t: second * 1000 })));
const lines = (...texts: string[]) => texts.map((value) => ({ value }));

const plan = async (simulation: Simulation, query: string) =>
  (await simulation.query(`EXPLAIN ${query}`)).join('\n');
const written = async ({ log }: Simulation, topic: string) =>
  (await readTopic(log, topic)).map(({ key, value }) => `${key} ${value}`);

/** Tasks that flush never come to rest, since their watermarks keep rising. */
async function whileTimePasses(simulation: Simulation) {
  for (let rounds = 0; rounds < 40; rounds++) await simulation.round();
}

describe('time', () => {
  test('a quiet topic gives its last window once, if it is told to flush', async () => {
    const simulation = simulate({ crashes: true });
    await simulation.deploy(ticks(", 'source.idle.flush.millis' = 3600000") + COUNTS, {
      partitions: 2,
    });
    await simulation.append('ticks', at(1, 2));
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([]);

    for (let restarts = 0; restarts < 2; restarts++) {
      simulation.now += HOUR;
      await whileTimePasses(simulation);
      expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ s: 0, n: 2 }]);
      await simulation.start();
    }
  });

  test('without that, the last window stays open', async () => {
    const simulation = simulate();
    await simulation.deploy(ticks() + COUNTS);
    await simulation.append('ticks', at(1, 2));
    await simulation.settle();
    simulation.now += 24 * HOUR;
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([]);
  });

  test('a partition that still has rows keeps the others from flushing', async () => {
    const simulation = simulate();
    await simulation.deploy(ticks(", 'source.idle.flush.millis' = 60000") + COUNTS, {
      partitions: 2,
    });
    await simulation.append('ticks', at(1));
    for (let count = 0; count < 10; count++) {
      await simulation.append('ticks', values([{ t: 2000 }], 1));
      await simulation.settle();
      simulation.now += 20_000;
    }
    simulation.now += HOUR;
    await whileTimePasses(simulation);
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ s: 0, n: 11 }]);
  });

  test("another key's rows close a session", async () => {
    const simulation = simulate();
    await simulation.deploy(`${ticks()} CREATE STREAM visits AS
      SELECT k, EXTRACT(EPOCH FROM window_start) AS s, EXTRACT(EPOCH FROM window_end) AS e, COUNT(*) AS n
      FROM SESSION(ticks, GAP 5 SECONDS) GROUP BY k, window_start, window_end`);
    await simulation.append(
      'ticks',
      values([
        { t: 1000, k: 'A' },
        { t: 20_000, k: 'B' },
      ]),
    );
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM visits')).toEqual([{ k: 'A', s: 1, e: 6, n: 1 }]);
  });

  test('a late row is kept with its offset, and counted', async () => {
    const simulation = simulate();
    await simulation.deploy(ticks() + COUNTS);
    await simulation.append('ticks', at(1, 15, 3));
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ s: 0, n: 1 }]);
    expect(await simulation.rows('SELECT reason, source_offset, value FROM sys.rejects')).toEqual([
      { reason: 'late', source_offset: 2, value: '{"t":3000}' },
    ]);
    expect(simulation.task('counts.1.0').takeProgress().totals.late).toBe(1);
  });

  test('the allowed latency admits a row, and the plan states it', async () => {
    const simulation = simulate();
    await simulation.deploy(ticks('', 10_000) + COUNTS);
    await simulation.append('ticks', at(1, 15, 3, 25));
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ s: 0, n: 2 }]);
    expect(await plan(simulation, COUNTS.replace('counts', 'again'))).toContain(
      'latency 10 SECONDS',
    );
  });

  test('a row from tomorrow is set aside, and the next is not late', async () => {
    const simulation = simulate();
    await simulation.deploy(ticks() + COUNTS);
    const now = Math.floor(simulation.now / 10_000) * 10;
    await simulation.append('ticks', at(now, now + 86_400, now + 1));
    await simulation.run('final');
    expect(await simulation.rows('SELECT * FROM counts')).toEqual([{ s: now, n: 2 }]);
    expect(await simulation.rows('SELECT reason, source_offset FROM sys.rejects')).toEqual([
      { reason: 'future', source_offset: 1 },
    ]);
  });

  test('a day can start at local midnight, and last 23 hours', async () => {
    const simulation = simulate();
    await simulation.deploy(`${ticks()} CREATE STREAM days AS SELECT window_start AS day, COUNT(*) AS n
      FROM TUMBLE(ticks, SIZE 1 DAY, ZONE 'Europe/Berlin') GROUP BY window_start`);
    const times = ['03-30T22:30', '03-30T23:30', '03-31T21:59', '03-31T22:00'];
    await simulation.append(
      'ticks',
      values(times.map((time) => ({ t: Date.parse(`2024-${time}Z`) }))),
    );
    await simulation.run('final');
    expect(await simulation.rows('SELECT * FROM days')).toEqual([
      { day: '2024-03-30 00:00:00', n: 1 },
      { day: '2024-03-31 00:00:00', n: 2 },
      { day: '2024-04-01 00:00:00', n: 1 },
    ]);
  });

  test('an epoch unit is never guessed, and an offset counts without seconds', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE STREAM ticks (t TIMESTAMP) WITH ('timestamp.unit' = 'milliseconds');
      CREATE STREAM copy AS SELECT t FROM ticks`);
    await simulation.append('ticks', values([{ t: 86_400_000 }, { t: '2024-01-01 01:40-07:00' }]));
    await simulation.run('once');
    expect(await simulation.rows('SELECT * FROM copy')).toEqual([
      { t: '1970-01-02 00:00:00' },
      { t: '2024-01-01 08:40:00' },
    ]);
  });
});

describe('values', () => {
  const COPY =
    'CREATE STREAM users (userId BIGINT); CREATE STREAM copy AS SELECT userId FROM users';

  test('a malformed record is kept with its place, and the others go on', async () => {
    const simulation = simulate();
    await simulation.deploy(COPY);
    await simulation.append('users', lines('{"userId":1}', '{oops', '{"userId":2}'));
    await simulation.run('once');
    expect(await simulation.rows('SELECT * FROM copy')).toEqual([{ userId: 1 }, { userId: 2 }]);
    expect(await simulation.rows('SELECT * FROM sys.rejects')).toMatchObject([
      {
        value: '{oops',
        source_topic: 'users',
        source_partition: 0,
        source_offset: 1,
        error: expect.stringContaining('JSON'),
      },
    ]);
  });

  test('names keep their case, and a huge number beside an exact one does no harm', async () => {
    const simulation = simulate();
    await simulation.deploy(COPY);
    await simulation.append(
      'users',
      lines('{"userId":9007199254740993,"other":123456789012345678901}'),
    );
    await simulation.run('once');
    expect(await written(simulation, 'copy')).toEqual(['null {"userId":9007199254740993}']);
  });

  test('a decimal keeps its scale, and a double has no exponent', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE STREAM sales (price DECIMAL(10, 2), weight DOUBLE);
      CREATE MATERIALIZED VIEW totals AS SELECT SUM(price) AS price, MAX(weight) AS weight FROM sales`);
    await simulation.append(
      'sales',
      lines('{"price":0.10,"weight":123456789.5}', '{"price":0.20}'),
    );
    await simulation.run('once');
    expect(await simulation.query('SELECT * FROM totals')).toEqual([
      '{"price":0.30,"weight":123456789.5}',
    ]);
  });
});

describe('joins', () => {
  const ENRICH = 'SELECT o.t, name FROM orders o LEFT JOIN users u ON o.id = u.id';
  const inputs = (orders: number, users: number) => `
    CREATE STREAM orders (t BIGINT, id INT) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'topic.partitions' = ${orders});
    CREATE TABLE users (t BIGINT, id INT PRIMARY KEY, name VARCHAR) WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'topic.partitions' = ${users});`;

  test('inputs may have different partition counts, and the plan shows the shuffle', async () => {
    const simulation = simulate();
    await simulation.deploy(`${inputs(6, 1)} CREATE STREAM named AS ${ENRICH}`);
    await simulation.append('orders', values([{ t: 2, id: 42 }], 5));
    await simulation.append('users', values([{ t: 1, id: 42, name: 'a' }]));
    await simulation.run('final');
    expect(await simulation.rows('SELECT * FROM named')).toEqual([{ t: 2, name: 'a' }]);
    expect(
      (await plan(simulation, `CREATE STREAM again AS ${ENRICH}`)).match(/shuffle by id/g),
    ).toHaveLength(2);
  });

  test('producers may place one key differently, and a sink places it as Java does', async () => {
    const simulation = simulate();
    await simulation.deploy(
      `${inputs(3, 3)} CREATE STREAM named WITH ('key.columns' = 'name', 'topic.partitions' = 7) AS ${ENRICH}`,
    );
    await simulation.append('orders', values([{ t: 2, id: 1 }], 0));
    await simulation.append('users', values([{ t: 1, id: 1, name: 'a' }], 2));
    await simulation.run('final');
    const key = Buffer.from('{"name":"a"}');
    const partition = kafkajs.Partitioners.DefaultPartitioner()({
      topic: 'named',
      message: { key, value: null },
      partitionMetadata: Array.from({ length: 7 }, (_, partitionId) => ({ partitionId }) as never),
    });
    expect(await readTopic(simulation.log, 'named')).toMatchObject([
      { partition, key: String(key), value: '{"t":2,"name":"a"}' },
    ]);
  });

  test("a row waits for a version that lies deep in the table's backlog", async () => {
    const simulation = simulate();
    await simulation.deploy(`${inputs(1, 1)} CREATE STREAM named AS ${ENRICH}`);
    const others = Array.from({ length: 50_000 }, (_, index) => ({
      t: 0,
      id: index + 2,
      name: 'other',
    }));
    await simulation.append(
      'users',
      values([...others, { t: 5000, id: 1, name: 'a' }, { t: 99_000, id: 1, name: 'b' }]),
    );
    await simulation.append(
      'orders',
      values([
        { t: 9000, id: 1 },
        { t: 50_000, id: 1 },
      ]),
    );
    await simulation.settle(({ stage }) => stage !== 1);
    simulation.now += HOUR;
    await simulation.settle(({ stage }) => stage !== 1);
    await simulation.settle();
    expect(await simulation.rows('SELECT * FROM named WHERE t = 9000')).toEqual([
      { t: 9000, name: 'a' },
    ]);
  });

  test.each([
    ['by its key', 'id INT PRIMARY KEY, code INT', 1],
    ['by another column', 'id INT, code INT PRIMARY KEY', 2],
  ])(
    'reference data is read to its end first, after every start, and joined %s',
    async (_, columns, slowStage) => {
      const simulation = simulate();
      await simulation.deploy(`CREATE STREAM orders (t BIGINT, id INT); CREATE TABLE users (${columns}, name VARCHAR);
      CREATE STREAM named AS ${ENRICH}`);
      for (const [t, name] of ['a', 'b'].entries()) {
        await simulation.append('users', values([{ id: 1, code: 1, name }]));
        await simulation.append('orders', values([{ t, id: 1 }]));
        await simulation.settle(({ stage }) => stage !== slowStage);
        await simulation.settle();
        await simulation.stop();
      }
      expect(await simulation.rows('SELECT * FROM named')).toEqual([
        { t: 0, name: 'a' },
        { t: 1, name: 'b' },
      ]);
    },
  );

  test('an outer join pads a row only once the watermark has passed its interval', async () => {
    const simulation = simulate();
    const options =
      "WITH ('timestamp' = 't', 'source.allow.latency.millis' = 0, 'source.idle.timeout.millis' = 86400000)";
    await simulation.deploy(`CREATE STREAM orders (t BIGINT, id INT) ${options}; CREATE STREAM items (t BIGINT, id INT) ${options};
      CREATE STREAM pairs AS SELECT o.id, i.t FROM orders o LEFT JOIN items i WITHIN 5 SECONDS ON o.id = i.id WHERE o.id > 0`);
    const pairsAt = async (t: number) => {
      for (const topic of ['orders', 'items'])
        await simulation.append(topic, values([{ t, id: 0 }]));
      await simulation.settle();
      return simulation.rows('SELECT * FROM pairs');
    };
    await simulation.append(
      'orders',
      values([
        { t: 1000, id: 1 },
        { t: 1000, id: 2 },
      ]),
    );
    expect(await pairsAt(2000)).toEqual([]);
    await simulation.append('items', values([{ t: 3000, id: 1 }]));
    expect(await pairsAt(6000)).toEqual([{ id: 1, t: 3000 }]);
    expect(await pairsAt(6001)).toEqual([
      { id: 1, t: 3000 },
      { id: 2, t: null },
    ]);
  });
});

describe('changing results', () => {
  test('a row that leaves a filter, or is deleted, leaves what is derived from it', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE TABLE jobs (id INT PRIMARY KEY, state VARCHAR);
      CREATE TABLE pending AS SELECT id FROM jobs WHERE state = 'pending';
      CREATE TABLE size AS SELECT COUNT(*) AS n FROM jobs`);
    const sizes = [];
    for (const value of ['{"state":"pending"}', '{"state":"done"}', null]) {
      await simulation.append('jobs', [{ key: '1', value }]);
      await simulation.run('once');
      sizes.push(...(await simulation.rows('SELECT * FROM size')));
    }
    expect(await written(simulation, 'pending')).toEqual(['{"id":1} {"id":1}', '{"id":1} null']);
    expect(sizes).toEqual([{ n: 1 }, { n: 1 }, { n: 0 }]);
  });

  test('HAVING writes a tombstone only for a key that it has written', async () => {
    const simulation = simulate();
    await simulation.deploy(`CREATE STREAM moves (k VARCHAR, v INT);
      CREATE TABLE large AS SELECT k, SUM(v) AS total FROM moves GROUP BY k HAVING SUM(v) > 5`);
    for (const v of [3, 4, -6]) {
      await simulation.append('moves', values([{ k: 'a', v }]));
      await simulation.run('once');
    }
    expect(await written(simulation, 'large')).toEqual([
      '{"k":"a"} {"k":"a","total":7}',
      '{"k":"a"} null',
    ]);
  });

  test('a GROUP BY into a stream is refused with both cures', async () => {
    const sql = `${ticks()} CREATE STREAM totals AS SELECT k, COUNT(*) AS n FROM ticks GROUP BY k`;
    await expect(simulate().deploy(sql)).rejects.toThrow(
      /Use CREATE TABLE .* or group by a window/,
    );
  });

  test('the plan flags unbounded state, and a TTL frees a key that has not been seen', async () => {
    const simulation = simulate();
    const query = 'AS SELECT k, COUNT(*) AS n FROM ticks GROUP BY k';
    await simulation.deploy(
      `${ticks()} CREATE TABLE totals ${query} QUERY WITH ('state.ttl.millis' = ${HOUR})`,
    );
    expect(await plan(simulation, `CREATE TABLE other ${query}`)).toContain('unbounded');
    const keys = Array.from({ length: 20_000 }, (_, index) => ({
      t: 0,
      k: `${index}`.padEnd(200),
    }));
    await simulation.append('ticks', values(keys));
    const progressAfterMinutes = async (minutes: number) => {
      simulation.now += minutes * 60_000;
      await simulation.append('ticks', values([{ t: 0, k: 'often' }]));
      await simulation.settle();
      simulation.now += 60_000;
      await simulation.settle();
      return simulation.task('totals.2.0').takeProgress();
    };
    await progressAfterMinutes(0);
    const full = await progressAfterMinutes(40);
    const freed = await progressAfterMinutes(40);
    expect([full.totals.purged, freed.totals.purged]).toEqual([0, keys.length]);
    expect(freed.stateBytes).toBeLessThan(full.stateBytes / 5);
    expect(await simulation.rows("SELECT n FROM totals WHERE k = 'often'")).toEqual([{ n: 3 }]);
  });
});
