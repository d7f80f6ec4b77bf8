/** What the random queries are made of. Every query has the columns id, t, k and v, so any can take any other. */

export type Cell = number | null;

export interface Row {
  id: Cell;
  t: Cell;
  k: Cell;
  v: Cell;
  /** Its partition's watermark just before it, until something has judged it by that. */
  watermark?: number;
}

/** A record of the table `versions`. One with no `v` field deletes. */
export interface Version extends Row {
  deletes?: boolean;
}

export interface Data {
  a: Row[];
  b: Row[];
  /** The rows that are left at the end. */
  current: Row[];
  reference: Row[];
  /** In the order of partition and offset. */
  versions: Version[];
}

export interface Query {
  sql: string;
  /** `timed` rows have their event time in t. `table` ones come straight from a table. */
  kind: 'timed' | 'appended' | 'changing' | 'table';
  evaluate(data: Data): Row[];
}

export type Random = (limit: number) => number;

export const pick = <T>(random: Random, choices: readonly T[]) => choices[random(choices.length)];

/** NULL first. */
export const compare = (a: Cell, b: Cell) =>
  a === b ? 0 : a === null ? -1 : b === null ? 1 : a - b;

export const byAll = (a: Row, b: Row) =>
  compare(a.t, b.t) || compare(a.id, b.id) || compare(a.k, b.k) || compare(a.v, b.v);

export function groupBy<T>(rows: T[], keyOf: (row: T) => unknown) {
  const groups = new Map<string, T[]>();
  for (const row of rows) {
    const key = JSON.stringify(keyOf(row));
    groups.set(key, [...(groups.get(key) ?? []), row]);
  }
  return [...groups.values()];
}

export const punctual = <R extends Row>(rows: R[]) =>
  rows
    .filter(({ t, watermark = -Infinity }) => t! >= watermark)
    .map((row) => ({ ...row, watermark: undefined }));

const present = (rows: Row[]) => rows.flatMap(({ v }) => v ?? []);
const sum = (values: number[]) => (values.length > 0 ? values.reduce((a, b) => a + b) : null);
const ascending = (rows: Row[]) => present(rows).toSorted(compare);
const inOrder = (rows: Row[]) => present(rows.toSorted(byAll));

function variance(values: number[]) {
  const count = values.length;
  return count > 0 ? count * sum(values.map((value) => value * value))! - sum(values)! ** 2 : null;
}

/** `@` stands where OVER goes. */
export const AGGREGATES: [sql: string, evaluate: (rows: Row[]) => Cell][] = [
  ['COUNT(*)@', (rows) => rows.length],
  ['SUM(v)@', (rows) => sum(present(rows))],
  ['MIN(v)@', (rows) => ascending(rows).at(0) ?? null],
  ['MAX(v)@', (rows) => ascending(rows).at(-1) ?? null],
  ['COUNT(DISTINCT v)@', (rows) => new Set(present(rows)).size],
  [
    'SUM(DISTINCT v) FILTER (WHERE id > 3)@',
    (rows) => sum([...new Set(present(rows.filter(({ id }) => id !== null && id > 3)))]),
  ],
  ['APPROX_COUNT_DISTINCT(v)@', (rows) => new Set(present(rows)).size],
  ['FIRST_VALUE(v ORDER BY t, id, k, v)@', (rows) => inOrder(rows).at(0) ?? null],
  ['LAST_VALUE(v ORDER BY t, id, k, v)@', (rows) => inOrder(rows).at(-1) ?? null],
  ['(ARRAY_AGG(v IGNORE NULLS ORDER BY v DESC)@)[2]', (rows) => ascending(rows).at(-2) ?? null],
  ['CARDINALITY(ARRAY_AGG(DISTINCT v)@)', (rows) => new Set(rows.map(({ v }) => v)).size || null],
  [
    'CAST(APPROX_PERCENTILE(v, 0.5)@ AS BIGINT)',
    (rows) => ascending(rows).at(Math.ceil(present(rows).length / 2) - 1) ?? null,
  ],
  ['CAST(ROUND(VAR_POP(v)@ * COUNT(v)@ * COUNT(v)@) AS BIGINT)', (rows) => variance(present(rows))],
  ['total(v)@', (rows) => sum(present(rows)) ?? 0],
];

/** A user's aggregate with all the optional methods. */
export const TOTAL = `export const total = {
  typer: () => 'BIGINT',
  createAccumulator: () => ({ sum: 0 }),
  accumulate(held, n) { held.sum += n ?? 0; },
  retract(held, n) { held.sum -= n ?? 0; },
  merge(held, others) { for (const other of others) held.sum += other.sum; },
  getValue: (held) => held.sum,
};`;

/** Keeps values small, so that they collide, and so that percentiles are exact. */
export function randomAggregate(random: Random, over = '') {
  const [sql, evaluate] = pick(random, AGGREGATES);
  return {
    sql: `(${sql.replaceAll('@', over)}) % 97`,
    evaluate(rows: Row[]) {
      const value = evaluate(rows);
      return value === null ? null : (value % 97) + 0;
    },
  };
}

export type JoinType = 'INNER' | 'LEFT' | 'RIGHT' | 'FULL';

export function join(type: JoinType, left: Row[], right: Row[], meet: (x: Row, y: Row) => boolean) {
  const pairs: [Row | undefined, Row | undefined][] = [];
  const matched = new Set<Row>();
  for (const x of left) {
    const partners = right.filter((y) => meet(x, y));
    for (const y of partners) matched.add(y);
    pairs.push(...partners.map((y): [Row, Row] => [x, y]));
    if (partners.length === 0 && (type === 'LEFT' || type === 'FULL')) pairs.push([x, undefined]);
  }
  const keepsRight = type === 'RIGHT' || type === 'FULL';
  return [
    ...pairs,
    ...right
      .filter((y) => keepsRight && !matched.has(y))
      .map((y): [undefined, Row] => [undefined, y]),
  ];
}

const equal = (a: Cell, b: Cell) => a !== null && a === b;

export const JOIN_CONDITIONS: [sql: string, meet: (x: Row, y: Row) => boolean][] = [
  ['x.k = y.k AND x.v = y.v', (x, y) => equal(x.k, y.k) && equal(x.v, y.v)],
  ['x.k = y.id', (x, y) => equal(x.k, y.id)],
  ['y.id = x.id AND y.v > 0', (x, y) => equal(x.id, y.id) && (y.v ?? 0) > 0],
  [
    'x.id = y.id AND x.v < y.v AND x.k <> 1',
    (x, y) => equal(x.id, y.id) && (x.v ?? Infinity) < (y.v ?? -Infinity) && (x.k ?? 1) !== 1,
  ],
  [
    'x.k IS NOT DISTINCT FROM y.k AND x.v + 1 = y.v',
    (x, y) => x.k === y.k && x.v !== null && x.v + 1 === y.v,
  ],
];

export const JOINED = 'COALESCE(x.id, y.id) AS id, x.k, COALESCE(y.v, -1) AS v';

export const joined = (x: Row | undefined, y: Row | undefined) => ({
  id: x?.id ?? y?.id ?? null,
  k: x?.k ?? null,
  v: y?.v ?? -1,
});

/** Each row with its rank. Rows that tie are alike in all that `order` leaves out, or share a rank. */
export function ranked(
  name: string,
  rows: Row[],
  order: (a: Row, b: Row) => number,
): [Row, number][] {
  const sorted = rows.toSorted(order);
  return sorted.map((row, place) => {
    const before = sorted.filter((other) => order(other, row) < 0);
    const peers = before.filter((other, at) => at === 0 || order(before[at - 1], other) < 0);
    return [
      row,
      1 + (name === 'ROW_NUMBER' ? place : name === 'RANK' ? before.length : peers.length),
    ];
  });
}

export function randomRanking(random: Random) {
  const name = pick(random, ['ROW_NUMBER', 'ROW_NUMBER', 'RANK', 'DENSE_RANK']);
  const isTotal = name === 'ROW_NUMBER';
  return {
    name,
    limit: 1 + random(3),
    orderBy: isTotal ? 'v DESC, t, id, k' : 'v DESC',
    order: (a: Row, b: Row) => compare(b.v, a.v) || (isTotal ? byAll(a, b) : 0),
  };
}

export type Operator = (random: Random, input: () => Query) => Query;
