/** Random aggregate queries on the streaming engine, against a plain evaluation of all the rows at once. */
import { expect, test } from 'vitest';
import { SEED, seeded } from '../support/scratch.js';
import { simulate } from '../support/simulate.js';

const CASES = Number(process.env.WEIR_CASES ?? 60);

type Cell = string | number | null;
interface Input {
  id: number;
  t: number;
  g: string | null;
  h: number | null;
  v: number | null;
}
type Term<T> = [sql: string, evaluate: (row: Input) => T];

const KEYS: Term<Cell>[] = [
  ['g', ({ g }) => g],
  ['h', ({ h }) => h],
  ['v % 3', ({ v }) => (v === null ? null : (v % 3) + 0)],
  ["COALESCE(g, 'none')", ({ g }) => g ?? 'none'],
];
const NUMBERS: Term<number | null>[] = [
  ['v', ({ v }) => v],
  ['h', ({ h }) => h],
  ['v * h', ({ v, h }) => (v === null || h === null ? null : v * h + 0)],
  ['CASE WHEN v > 0 THEN v / 2 END', ({ v }) => (v !== null && v > 0 ? Math.trunc(v / 2) : null)],
];
const CONDITIONS: Term<boolean>[] = [
  ['v > -5', ({ v }) => v !== null && v > -5],
  ["g <> 'b' OR h = 1", ({ g, h }) => (g !== null && g !== 'b') || h === 1],
  ['h NOT IN (0, 2)', ({ h }) => h !== null && h !== 0 && h !== 2],
  [
    'g IS NOT NULL AND v BETWEEN -8 AND 8',
    ({ g, v }) => g !== null && v !== null && Math.abs(v) <= 8,
  ],
];

const sum = (cells: Cell[]) => (cells as number[]).reduce((total, cell) => total + cell, 0);
const sorted = (cells: Cell[]) => cells.toSorted((a, b) => (a! < b! ? -1 : 1));
const FUNCTIONS: Record<string, (cells: Cell[]) => Cell> = {
  COUNT: (cells) => cells.length,
  SUM: (cells) => (cells.length > 0 ? sum(cells) : null),
  AVG: (cells) => (cells.length > 0 ? sum(cells) / cells.length : null),
  MIN: (cells) => sorted(cells).at(0) ?? null,
  MAX: (cells) => sorted(cells).at(-1) ?? null,
};

type Random = (limit: number) => number;
const pick = <T>(random: Random, choices: T[]) => choices[random(choices.length)];

function randomAggregate(random: Random) {
  const name = pick(random, Object.keys(FUNCTIONS));
  const [argument, valueOf] = pick(
    random,
    name === 'SUM' || name === 'AVG' ? NUMBERS : [...NUMBERS, KEYS[0]],
  );
  const distinct = random(3) === 0;
  const filter = random(3) === 0 ? pick(random, CONDITIONS) : undefined;
  return {
    sql: `${name}(${distinct ? 'DISTINCT ' : ''}${argument})${filter ? ` FILTER (WHERE ${filter[0]})` : ''}`,
    evaluate(rows: Input[]) {
      const cells = rows
        .filter((row) => filter?.[1](row) ?? true)
        .map(valueOf)
        .filter((cell) => cell !== null);
      return FUNCTIONS[name](distinct ? [...new Set(cells)] : cells);
    },
  };
}

function randomQuery(random: Random) {
  const shape = pick(random, ['stream', 'table', 'table', 'tumble', 'hop', 'hop']);
  const advance = 1 + random(4);
  const size = shape === 'hop' ? advance + random(7) : advance;
  const window =
    shape === 'tumble' || shape === 'hop' ? { size, advance, offset: random(3) } : undefined;
  const keys = KEYS.filter(() => random(3) === 0);
  const aggregates = Array.from({ length: 1 + random(4) }, () => randomAggregate(random));
  const where = random(2) === 0 ? pick(random, CONDITIONS) : undefined;
  const fewest = random(3) === 0 ? 2 + random(3) : 0;

  const extra = shape === 'hop' ? `, ADVANCE BY ${advance} SECONDS` : '';
  const from = window
    ? `${shape}(input, SIZE ${size} SECONDS${extra}, OFFSET ${window.offset} SECONDS)`
    : 'input';
  const groupBy = [...(window ? ['window_start', 'window_end'] : []), ...keys.map(([sql]) => sql)];
  const columns = [
    ...(window ? ['EXTRACT(EPOCH FROM window_start)'] : []),
    ...keys.map(([sql]) => sql),
    ...aggregates.map(({ sql }) => sql),
  ];
  const select = `SELECT ${columns.map((sql, index) => `${sql} AS c${index}`).join(', ')} FROM ${from}
    ${where ? `WHERE ${where[0]}` : ''} ${groupBy.length > 0 ? `GROUP BY ${groupBy.join(', ')}` : ''}
    ${fewest ? `HAVING COUNT(*) >= ${fewest}` : ''}`;
  return { isTable: shape === 'table', window, keys, aggregates, where, fewest, select };
}

type Query = ReturnType<typeof randomQuery>;

/** Each row comes with its partition's watermark just before it. */
function evaluate({ window, keys, aggregates, where, fewest }: Query, rows: [Input, number][]) {
  const groups = new Map<string, Input[]>(!window && keys.length === 0 ? [['[]', []]] : []);
  let late = 0;
  for (const [row, watermark] of rows.filter(([input]) => where?.[1](input) ?? true)) {
    const starts = window ? [] : [[]];
    for (
      let start = window ? window.offset - 20 * window.advance : Infinity;
      start * 1000 <= row.t;
      start += window!.advance
    ) {
      if ((start + window!.size) * 1000 > Math.max(row.t, watermark)) starts.push([start]);
    }
    if (starts.length === 0) late++;
    for (const start of starts) {
      const id = JSON.stringify([...start, ...keys.map(([, keyOf]) => keyOf(row))]);
      groups.set(id, [...(groups.get(id) ?? []), row]);
    }
  }
  const kept = [...groups].filter(([, members]) => members.length >= fewest);
  const result = kept.map(([id, members]) =>
    JSON.stringify([...JSON.parse(id), ...aggregates.map(({ evaluate }) => evaluate(members))]),
  );
  return { rows: result.toSorted(), late };
}

test.each(Array.from({ length: CASES }, (_, index) => 1000 * SEED + index))(
  'seed %i',
  async (seed) => {
    const random = seeded(seed);
    const query = randomQuery(random);
    const partitions = 1 + random(3);
    const latency = 1000 * random(4);
    const simulation = simulate({
      seed,
      crashes: random(2) === 0,
      losesFiles: true,
      cacheBytes: pick(random, [1000, 5000, 1e6]),
    });
    const sql = `
    CREATE ${query.isTable ? 'TABLE' : 'STREAM'} input (id INT ${query.isTable ? 'PRIMARY KEY' : ''}, t BIGINT, g VARCHAR, h INT, v INT)
    WITH ('timestamp' = 't', 'source.allow.latency.millis' = ${latency});
    CREATE MATERIALIZED VIEW result AS ${query.select}`;
    await simulation.deploy(sql, { partitions });

    const live = new Map<number, [Input, number]>();
    const highest = Array.from({ length: partitions }, () => -Infinity);
    const orNull = <T>(value: T) => (random(6) === 0 ? null : value);
    for (let instalment = 0, count = 0; instalment < 3; instalment++) {
      const records = Array.from({ length: random(60) }, () => {
        const id = query.isTable ? random(15) : count;
        const partition = id % partitions;
        const row = {
          id,
          t: 250 * count++ - random(6000),
          g: orNull(pick(random, ['a', 'b', 'c'])),
          h: orNull(random(4)),
          v: orNull(random(21) - 10),
        };
        const deletes = query.isTable && random(4) === 0;
        if (deletes) live.delete(id);
        else live.set(id, [row, highest[partition] - latency]);
        highest[partition] = Math.max(highest[partition], row.t);
        return { partition, key: String(id), value: deletes ? null : JSON.stringify(row) };
      });
      await simulation.append('input', records);
      await simulation.run(instalment < 2 ? 'once' : 'final');
      // At the end of a run every partition is idle, and rises to the highest.
      highest.fill(Math.max(...highest));
    }

    const rowsOf = async (select: string) =>
      (await simulation.rows(select)).map((row) => JSON.stringify(Object.values(row))).toSorted();
    const expected = evaluate(query, [...live.values()]);
    expect(await rowsOf('SELECT * FROM result'), sql).toEqual(expected.rows);
    expect(await rowsOf('SELECT reason FROM sys.rejects'), sql).toEqual(
      Array(expected.late).fill('["late"]'),
    );
    const withNoneLate = evaluate(
      query,
      [...live.values()].map(([row]) => [row, -Infinity]),
    );
    expect(await rowsOf(query.select), `as a snapshot: ${sql}`).toEqual(withNoneLate.rows);
  },
);
