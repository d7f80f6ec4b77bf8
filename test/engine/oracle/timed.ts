/** The operators that go by event time. Their inputs are `timed`. */
import {
  byAll,
  compare,
  groupBy,
  join,
  JOIN_CONDITIONS,
  JOINED,
  joined,
  type JoinType,
  type Operator,
  pick,
  punctual,
  type Query,
  type Random,
  randomAggregate,
  randomRanking,
  ranked,
  type Row,
} from './model.js';
import { filter, union, unnest } from './relational.js';

const SECOND = 1000;
const JOIN_TYPES: JoinType[] = ['INNER', 'LEFT', 'RIGHT', 'FULL'];

/** Shows the event time of any rows as t. */
const stamped = (sql: string) => `SELECT id, rowtime() AS t, k, v FROM (${sql})`;

interface Windowed extends Row {
  start: number;
  end: number;
}

function randomWindow(random: Random) {
  const shape = pick(random, ['TUMBLE', 'HOP', 'CUMULATE']);
  const step = SECOND * (1 + random(3));
  const size = shape === 'TUMBLE' ? step : step * (1 + random(4));
  const more = {
    TUMBLE: '',
    HOP: `, ADVANCE BY ${step} MILLISECONDS`,
    CUMULATE: `, STEP ${step} MILLISECONDS`,
  }[shape];
  return {
    from: (sql: string) => `${shape}((${sql}), SIZE ${size} MILLISECONDS${more})`,
    /** Each row once per window that was still open for it. */
    spread: (rows: Row[]) =>
      rows.flatMap(({ watermark = -Infinity, ...row }): Windowed[] => {
        const ends = Array.from(
          { length: size / step },
          (_, place) => (Math.floor(row.t! / step) + 1 + place) * step,
        );
        const startOf = (end: number) =>
          shape === 'CUMULATE' ? Math.floor((end - 1) / size) * size : end - size;
        return ends
          .filter((end) => end > watermark && startOf(end) <= row.t!)
          .map((end) => ({ ...row, start: startOf(end), end }));
      }),
  };
}

type Window = ReturnType<typeof randomWindow>;

function windowGroups(random: Random, { sql, evaluate }: Query, window: Window) {
  const value = randomAggregate(random);
  const bounds = 'window_start, window_end';
  const length = 'TIMESTAMPDIFF(SECOND, window_start, window_end)';
  // A condition on the bounds makes the rows come once per window, and not in slices.
  const where = random(4) === 0 ? 'WHERE window_end > window_start' : '';
  return {
    sql: `SELECT ${bounds}, ${length} AS id, DS_TOEPOCH(window_end) - 1 AS t, k, ${value.sql} AS v FROM ${window.from(sql)} ${where} GROUP BY ${bounds}, k`,
    evaluate: (data: Parameters<Query['evaluate']>[0]) =>
      groupBy(window.spread(evaluate(data)), ({ end, k }) => [end, k]).map((rows): Windowed => {
        const [{ start, end, k }] = rows;
        return { start, end, id: (end - start) / SECOND, t: end - 1, k, v: value.evaluate(rows) };
      }),
  };
}

/** Either the rows of each window, or its groups. */
function windowed(random: Random, input: Query, window: Window) {
  if (random(2) === 0) return windowGroups(random, input, window);
  return {
    sql: `SELECT * FROM ${window.from(input.sql)}`,
    evaluate: (data: Parameters<Query['evaluate']>[0]) => window.spread(input.evaluate(data)),
  };
}

const windows: Operator = (random, input) => {
  const { sql, evaluate } = windowGroups(random, input(), randomWindow(random));
  return { sql: stamped(sql), kind: 'timed', evaluate };
};

function sessionGroups(random: Random, { sql, evaluate }: Query) {
  const gap = 250 * (1 + random(8));
  const value = randomAggregate(random);
  return {
    sql: `SELECT (DS_TOEPOCH(window_end) - DS_TOEPOCH(window_start)) / 250 AS id, DS_TOEPOCH(window_end) - 1 AS t, k, ${value.sql} AS v
      FROM SESSION((${sql}), GAP ${gap} MILLISECONDS) GROUP BY window_start, window_end, k`,
    evaluate: (data: Parameters<Query['evaluate']>[0]) =>
      groupBy(punctual(evaluate(data)), ({ k }) => k).flatMap((group) => {
        const sessions: Row[][] = [];
        for (const row of group.toSorted(byAll)) {
          if (sessions.length > 0 && row.t! - sessions.at(-1)!.at(-1)!.t! <= gap)
            sessions.at(-1)!.push(row);
          else sessions.push([row]);
        }
        return sessions.map((rows) => {
          const end = rows.at(-1)!.t! + gap;
          return {
            id: Math.trunc((end - rows[0].t!) / 250),
            t: end - 1,
            k: rows[0].k,
            v: value.evaluate(rows),
          };
        });
      }),
  };
}

const sessions: Operator = (random, input) => {
  const { sql, evaluate } = sessionGroups(random, input());
  return { sql: stamped(sql), kind: 'timed', evaluate };
};

/** In the end, early results are the final ones. */
export const earlyResults: Operator = (random, input) => {
  const { sql, evaluate } =
    random(3) === 0
      ? sessionGroups(random, input())
      : windowGroups(random, input(), randomWindow(random));
  return { sql: `SELECT id, t, k, v FROM (${sql} /*early*/)`, kind: 'changing', evaluate };
};

const windowTopN: Operator = (random, input) => {
  const { sql, evaluate } = windowed(random, input(), randomWindow(random));
  const { name, limit, orderBy, order } = randomRanking(random);
  const isLimited = random(4) > 0;
  const ranking = `SELECT k, v, ${name}() OVER (PARTITION BY window_start, window_end ORDER BY ${orderBy}) AS place FROM (${sql})`;
  return {
    sql: stamped(
      `SELECT place AS id, k, v FROM (${ranking}) ${isLimited ? `WHERE place <= ${limit}` : ''}`,
    ),
    kind: 'timed',
    evaluate: (data) =>
      groupBy(evaluate(data), ({ end }) => end).flatMap((rows) =>
        ranked(name, rows, order).flatMap(([{ k, v }, id]) =>
          isLimited && id > limit ? [] : { id, t: rows[0].end - 1, k, v },
        ),
      ),
  };
};

const windowJoin: Operator = (random, input) => {
  const window = randomWindow(random);
  const [x, y] = [0, 1].map(() => windowed(random, input(), window));
  const type = pick(random, JOIN_TYPES);
  const [on, meet] = pick(random, JOIN_CONDITIONS);
  const endOf = (row: Row | undefined) => (row as Windowed | undefined)?.end;
  return {
    sql: stamped(
      `SELECT ${JOINED} FROM (${x.sql}) x ${type} JOIN (${y.sql}) y ON x.window_start = y.window_start AND x.window_end = y.window_end AND ${on}`,
    ),
    kind: 'timed',
    evaluate: (data) =>
      join(
        type,
        x.evaluate(data),
        y.evaluate(data),
        (left, right) => endOf(left) === endOf(right) && meet(left, right),
      ).map(([left, right]) => ({
        ...joined(left, right),
        t: endOf(left ?? right)! - 1,
      })),
  };
};

const intervalJoin: Operator = (random, input) => {
  const [x, y] = [input(), input()];
  const type = pick(random, JOIN_TYPES);
  const [on, meet] = pick(random, JOIN_CONDITIONS);
  const within = random(2) === 0;
  const lower = within ? -500 * random(8) : 500 * (random(12) - 8);
  const upper = within ? -lower : lower + 500 * random(10);
  const from = `(${x.sql}) x ${type} JOIN (${y.sql}) y ${within ? `WITHIN ${upper} MILLISECONDS ON` : `ON y.t BETWEEN x.t + ${lower} AND x.t + ${upper} AND`} ${on}`;
  const byLeftTime = (type === 'INNER' || type === 'LEFT') && random(2) === 0;
  return {
    sql: byLeftTime
      ? `SELECT id, t, k, v FROM (SELECT ${JOINED}, x.t FROM ${from}) j WITH ('timestamp' = 't')`
      : stamped(`SELECT ${JOINED} FROM ${from}`),
    kind: 'timed',
    evaluate: (data) =>
      join(
        type,
        punctual(x.evaluate(data)),
        punctual(y.evaluate(data)),
        (left, right) =>
          right.t! - left.t! >= lower && right.t! - left.t! <= upper && meet(left, right),
      ).map(([left, right]) => ({
        ...joined(left, right),
        t: byLeftTime ? left!.t : Math.max(left?.t ?? -Infinity, right?.t ?? -Infinity),
      })),
  };
};

const lookupJoin: Operator = (random, input) => {
  const x = input();
  const table = pick(random, ['reference', 'versions']);
  const type = pick<JoinType>(random, ['INNER', 'LEFT']);
  const [on, meet] = pick(random, JOIN_CONDITIONS);
  const from =
    random(3) === 0
      ? `${table} y ${type === 'LEFT' ? 'RIGHT' : ''} JOIN (${x.sql}) x`
      : `(${x.sql}) x ${type} JOIN ${table} y`;
  return {
    sql: `SELECT id, t, k, v FROM (SELECT ${JOINED}, x.t FROM ${from} ON ${on})`,
    kind: 'timed',
    evaluate(data) {
      const versions = punctual(data.versions).toSorted((a, b) => compare(a.t, b.t));
      const asOf = (time: number) =>
        groupBy(
          versions.filter(({ t }) => t! <= time),
          ({ id }) => id,
        )
          .map((each) => each.at(-1)!)
          .filter(({ deletes }) => !deletes);
      const rows = table === 'versions' ? punctual(x.evaluate(data)) : x.evaluate(data);
      return rows.flatMap((row) =>
        join(type, [row], table === 'versions' ? asOf(row.t!) : data.reference, meet).map(
          ([, right]) => ({ ...row, ...joined(row, right) }),
        ),
      );
    },
  };
};

const partitionsOf = (rows: Row[]) =>
  groupBy(punctual(rows), ({ k }) => k).map((each) => each.toSorted(byAll));
const IN_ORDER = 'PARTITION BY k ORDER BY t, id, v';

const over: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const length = random(4);
  const [window, frameOf] = pick<[string, (rows: Row[], place: number) => Row[]]>(random, [
    [
      `${IN_ORDER} ROWS ${length} PRECEDING`,
      (rows, place) => rows.slice(Math.max(0, place - length), place + 1),
    ],
    [`${IN_ORDER} ROWS UNBOUNDED PRECEDING`, (rows, place) => rows.slice(0, place + 1)],
    ['PARTITION BY k ORDER BY t', (rows, place) => rows.filter(({ t }) => t! <= rows[place].t!)],
    [
      `PARTITION BY k ORDER BY t RANGE BETWEEN INTERVAL '${length}' SECOND PRECEDING AND CURRENT ROW`,
      (rows, place) =>
        rows.filter(({ t }) => t! <= rows[place].t! && t! >= rows[place].t! - length * SECOND),
    ],
  ]);
  const value = randomAggregate(random, ' OVER w');
  return {
    sql: `SELECT id, t, k, ${value.sql} AS v FROM (${sql}) WINDOW w AS (${window})`,
    kind: 'timed',
    evaluate: (data) =>
      partitionsOf(evaluate(data)).flatMap((rows) =>
        rows.map((row, place) => ({ ...row, v: value.evaluate(frameOf(rows, place)) })),
      ),
  };
};

const lag: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const offset = random(3);
  return {
    sql: `SELECT id, t, k, LAG(v, ${offset}, id) OVER (${IN_ORDER}) AS v FROM (${sql})`,
    kind: 'timed',
    evaluate: (data) =>
      partitionsOf(evaluate(data)).flatMap((rows) =>
        rows.map((row, place) => ({ ...row, v: place < offset ? row.id : rows[place - offset].v })),
      ),
  };
};

const firstRows: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const { name, limit } = randomRanking(random);
  const [orderBy, order] =
    name === 'ROW_NUMBER' ? ['t, id, k', byAll] : ['t', (a: Row, b: Row) => compare(a.t, b.t)];
  return {
    sql: `SELECT * FROM (${sql}) QUALIFY ${name}() OVER (PARTITION BY v ORDER BY ${orderBy}) <= ${limit}`,
    kind: 'timed',
    evaluate: (data) =>
      groupBy(punctual(evaluate(data)), ({ v }) => v).flatMap((rows) =>
        ranked(name, rows, order).flatMap(([row, place]) => (place > limit ? [] : row)),
      ),
  };
};

interface Term {
  min: number;
  max: number;
  reluctant: boolean;
  /** Takes the row, and those that the variables have taken before it. */
  holds(row: Row, taken: Row[][]): boolean;
}

/** The shortest way through the terms from here, as the rows that each variable takes. */
function matchFrom(terms: Term[], rows: Row[], taken: Row[][], term: number): Row[][] | undefined {
  if (term === terms.length) return taken;
  const { min, max, reluctant, holds } = terms[term];
  const [row, ...rest] = rows;
  const fits = row !== undefined && taken[term].length < max && holds(row, taken);
  const longer = fits
    ? matchFrom(terms, rest, taken.with(term, [...taken[term], row]), term)
    : undefined;
  if (taken[term].length < min || (fits && !reluctant)) return longer;
  const shorter = matchFrom(terms, rows, taken, term + 1);
  return shorter && (!longer || shorter.flat().length <= longer.flat().length) ? shorter : longer;
}

const pattern: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const [times, min, max] = pick<[string, number, number]>(random, [
    ['+', 1, Infinity],
    ['*', 0, Infinity],
    ['{2,}', 2, Infinity],
    ['{1,2}', 1, 2],
    ['{2}', 2, 2],
  ]);
  const reluctant = random(2) === 0;
  const sumOf = (rows: Row[]) => rows.reduce((sum, { v }) => sum + (v ?? 0), 0);
  const [middle, holds] = pick<[string, Term['holds']]>(random, [
    ['q.v < 5', ({ v }) => (v ?? 5) < 5],
    ['q.v >= p.v', ({ v }, [[first]]) => v !== null && v >= first.v!],
    ['SUM(COALESCE(q.v, 0)) < 9', (row, taken) => sumOf([...taken[1], row]) < 9],
  ]);
  const terms: Term[] = [
    { min: 1, max: 1, reluctant: false, holds: ({ v }) => v !== null },
    { min, max, reluctant, holds },
    { min: 1, max: 1, reluctant: false, holds: ({ v }) => (v ?? 0) > 2 },
  ];
  const within = pick(random, [3 * SECOND, 8 * SECOND]);
  const [skip, resumeOf] = pick<[string, (taken: Row[][]) => number]>(random, [
    ['PAST LAST ROW', (taken) => taken.flat().length],
    ['TO NEXT ROW', () => 1],
    ['TO LAST r', (taken) => taken.flat().length - 1],
    ['TO FIRST q', () => 1],
    ['TO LAST q', (taken) => Math.max(1, taken[1].length)],
  ]);
  return {
    sql: `SELECT id, t, k, v FROM (${sql}) MATCH_RECOGNIZE (${IN_ORDER} MEASURES p.id AS id, r.t AS t, COUNT(q.t) + COALESCE(LAST(q.v, 1), 0) AS v
      AFTER MATCH SKIP ${skip} PATTERN (p q${times}${reluctant ? '?' : ''} r) WITHIN ${within} MILLISECONDS DEFINE p AS p.v IS NOT NULL, q AS ${middle}, r AS r.v > 2)`,
    kind: 'appended',
    evaluate: (data) =>
      partitionsOf(evaluate(data)).flatMap((rows) => {
        const matches: Row[] = [];
        for (let start = 0; start < rows.length;) {
          const taken = matchFrom(
            terms,
            rows.slice(start).filter(({ t }) => t! < rows[start].t! + within),
            [[], [], []],
            0,
          );
          if (taken)
            matches.push({
              ...taken[0][0],
              t: taken[2][0].t,
              v: taken[1].length + (taken[1].at(-2)?.v ?? 0),
            });
          start += taken ? resumeOf(taken) : 1;
        }
        return matches;
      }),
  };
};

/** Their results are `timed` too. */
export const TIMED: Record<string, Operator> = {
  filter,
  union,
  unnest,
  windows,
  sessions,
  windowTopN,
  windowJoin,
  intervalJoin,
  lookupJoin,
  over,
  lag,
  firstRows,
};

export const LAST_BY_TIME: Record<string, Operator> = { earlyResults, pattern };
