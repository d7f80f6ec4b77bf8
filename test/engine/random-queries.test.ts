/** Random trees of all the operators on the streaming engine, against a plain evaluation of all the rows at once. */
import { expect, test } from 'vitest';
import { SEED, seeded } from '../support/scratch.js';
import { simulate } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';
import {
  type Data,
  pick,
  type Query,
  type Random,
  type Row,
  TOTAL,
  type Version,
} from './oracle/model.js';
import { RELATIONAL } from './oracle/relational.js';
import { LAST_BY_TIME, TIMED } from './oracle/timed.js';

/** Each operator is at the top of this many queries. */
const CASES = Number(process.env.WEIR_CASES ?? 4);
const DISORDER_MS = 4000;

const read = (name: 'a' | 'b' | 'current', kind: Query['kind']): Query => ({
  sql: `SELECT * FROM ${name}`,
  kind,
  evaluate: (data) => data[name],
});

function timedQuery(random: Random, depth: number): Query {
  if (depth === 0 || random(3) === 0) return read(pick(random, ['a', 'b']), 'timed');
  return pick(random, Object.values(TIMED))(random, () => timedQuery(random, depth - 1));
}

function anyQuery(random: Random, depth: number): Query {
  const choice = depth === 0 ? random(2) : random(6);
  if (choice === 0) return read('current', 'table');
  if (choice === 1) return timedQuery(random, depth);
  if (choice === 2)
    return pick(random, Object.values(LAST_BY_TIME))(random, () => timedQuery(random, depth - 1));
  return pick(random, Object.values(RELATIONAL))(random, () => anyQuery(random, depth - 1));
}

/** Writes random records, and keeps what the queries should make of them. */
class Feeder {
  readonly data: Data = { a: [], b: [], current: [], reference: [], versions: [] };
  private readonly highest = new Map<string, number>();
  private readonly versions: Version[][] = [];
  private clock = 0;

  constructor(
    private readonly simulation: Simulation,
    private readonly random: Random,
    private readonly latency: number,
  ) {}

  /** With `whole`, no more will follow, so tables that are looked up may change too. */
  async feed(count: number, whole: boolean) {
    const { random, data, simulation } = this;
    const orNull = (value: number) => (random(7) === 0 ? null : value);
    const isFirst = this.clock === 0;
    for (let left = count; left > 0; left--) {
      const topic = pick(random, [
        'a',
        'a',
        'a',
        'b',
        'b',
        'current',
        'current',
        'versions',
        isFirst ? 'reference' : 'b',
      ] as const);
      const partitions = (await simulation.log.bounds(topic)).length;
      const t = 250 * (Math.floor(++this.clock / 2) - random(DISORDER_MS / 250));
      const row = { id: random(7), t, k: orNull(random(4)), v: orNull(random(8)) };
      const isStream = topic === 'a' || topic === 'b';
      const partition = isStream ? random(partitions) : row.id % partitions;
      const deletes = !isStream && (whole || topic !== 'versions') && random(5) === 0;
      await simulation.append(topic, [
        { partition, key: String(row.id), value: deletes ? null : JSON.stringify(row) },
      ]);

      const highest = this.highest.get(topic + partition) ?? -Infinity;
      if (!deletes) this.highest.set(topic + partition, Math.max(highest, t));
      const judged = { ...row, watermark: highest - this.latency };
      if (isStream) data[topic].push(judged);
      else if (topic === 'versions')
        (this.versions[partition] ??= []).push(deletes ? { ...row, t: highest, deletes } : judged);
      else
        data[topic] = [...data[topic].filter(({ id }) => id !== row.id), ...(deletes ? [] : [row])];
    }
    data.versions = this.versions.flat();
  }
}

const noneLate = (data: Data) =>
  Object.fromEntries(
    Object.entries(data).map(([name, rows]) => [
      name,
      rows.map((row: Row) => ({ ...row, watermark: undefined })),
    ]),
  ) as unknown as Data;

const shown = (rows: Row[]) =>
  rows.map(({ id, t, k, v }) => JSON.stringify([id, t, k, v])).toSorted();

/** Deploys the query as the view `result`. `project` gives the files with another query in its place. */
async function setUp(seed: number, random: Random, sql: string, instalments: number) {
  // Between runs all watermarks rise to the highest, so late rows are foreseeable only within one.

  const latency = instalments === 1 ? 500 * random(8) : DISORDER_MS;
  const simulation = simulate({
    seed,
    crashes: random(2) === 0,
    losesFiles: true,
    cacheBytes: pick(random, [2000, 20_000, 1e7]),
  });
  const relation = (kind: string, name: string, timed: boolean) => `
    CREATE ${kind} ${name} (id BIGINT ${kind === 'TABLE' ? 'PRIMARY KEY' : ''}, t BIGINT, k BIGINT, v BIGINT) WITH (
      'topic.partitions' = ${1 + random(3)}, 'source.allow.latency.millis' = ${latency} ${timed ? ", 'timestamp' = 't'" : ''});`;
  simulation.write('functions/total.js', TOTAL);
  const sources = `
    ${relation('STREAM', 'a', true)} ${relation('STREAM', 'b', true)} ${relation('TABLE', 'versions', true)}
    ${relation('TABLE', 'current', false)} ${relation('TABLE', 'reference', false)}`;
  const project = (query: string) =>
    `${sources} CREATE MATERIALIZED VIEW result AS ${query.replaceAll('/*early*/', 'EMIT CHANGES')}`;
  await simulation.deploy(project(sql));
  return { simulation, project, feeder: new Feeder(simulation, random, latency) };
}

async function check(seed: number, makeQuery: (random: Random) => Query) {
  const random = seeded(seed);
  const { sql, evaluate } = makeQuery(random);
  const instalments = pick(random, [1, 3]);
  const { simulation, feeder } = await setUp(seed, random, sql, instalments);
  for (let done = 1; done <= instalments; done++) {
    await feeder.feed(150 / instalments, instalments === 1);
    await simulation.run(done < instalments ? 'once' : 'final');
  }
  const expected = evaluate(feeder.data);
  expect(shown(await simulation.rows('SELECT * FROM result')), sql).toEqual(shown(expected));
  expect(
    await simulation.rows("SELECT error FROM sys.rejects WHERE reason <> 'late'"),
    sql,
  ).toEqual([]);
  expect(shown(await simulation.rows(sql)), `as a snapshot: ${sql}`).toEqual(
    shown(evaluate(noneLate(feeder.data))),
  );
  return expected.length;
}

const tops = [
  ...Object.entries(RELATIONAL).map(([name, operator]) => ({ name, operator, inputOf: anyQuery })),
  ...Object.entries({ ...TIMED, ...LAST_BY_TIME })
    .filter(([name]) => !(name in RELATIONAL))
    .map(([name, operator]) => ({ name, operator, inputOf: timedQuery })),
];

test.each(tops.map((top, place) => [top.name, place] as const))(
  '%s',
  async (_, place) => {
    const { operator, inputOf } = tops[place];
    let rows = 0;
    for (let index = 0; index < CASES; index++) {
      const seed = 1_000_000 * SEED + 1000 * place + index;
      rows += await check(seed, (random) =>
        operator(random, () => inputOf(random, index % 3)),
      ).catch((error) => {
        throw Object.assign(error, { message: `seed ${seed}: ${error.message}` });
      });
    }
    expect(rows).toBeGreaterThan(0);
  },
  CASES * 30_000,
);

/** Columns come, go and move while rows wait in state and in shuffles. Those that stay must not notice. */
async function checkInPlace(seed: number, makeQuery: (random: Random) => Query) {
  const random = seeded(seed);
  const { sql, evaluate } = makeQuery(random);
  const selecting = (columns: string) => `SELECT ${columns} FROM (${sql})`;
  const { simulation, project, feeder } = await setUp(seed, random, selecting('id, k, v'), 3);
  let changes = 0;
  for (const columns of ['v, k', 't, k, id, v']) {
    await feeder.feed(25, false);
    await simulation.run('once');
    await feeder.feed(25, false);
    await simulation.start();
    for (let rounds = random(5); rounds > 0; rounds--) await simulation.round();
    const { processors } = await simulation.preview(project(selecting(columns)));
    if (processors[0].action !== 'in place') continue;
    await simulation.deploy(project(selecting(columns)));
    changes++;
  }
  await feeder.feed(50, false);
  await simulation.run('final');
  const kept = (rows: Row[]) => rows.map(({ k, v }) => JSON.stringify([k, v])).toSorted();
  expect(kept(await simulation.rows('SELECT k, v FROM result')), `seed ${seed}: ${sql}`).toEqual(
    kept(evaluate(feeder.data)),
  );
  return changes;
}

test('changes in place', { timeout: CASES * 60_000 }, async () => {
  let changes = 0;
  const cases = tops.flatMap((top) => Array.from({ length: CASES / 2 }, () => top));
  for (const [index, { operator, inputOf }] of cases.entries())
    changes += await checkInPlace(1_000_000 * SEED + index, (random) =>
      operator(random, () => inputOf(random, index % 2)),
    );
  expect(changes).toBeGreaterThan(cases.length / 2);
});
