/** The operators that take any rows, changing or not. */
import {
  groupBy,
  join,
  JOIN_CONDITIONS,
  JOINED,
  joined,
  type JoinType,
  type Operator,
  pick,
  type Query,
  randomAggregate,
  randomRanking,
  ranked,
  type Row,
} from './model.js';

const isAppended = ({ kind }: Query) => kind === 'timed' || kind === 'appended';

export const filter: Operator = (random, input) => {
  const { sql, kind, evaluate } = input();
  const left = random(4);
  return {
    sql: `SELECT * FROM (${sql}) WHERE k IS NULL OR k <> ${left}`,
    kind,
    evaluate: (data) => evaluate(data).filter(({ k }) => k !== left),
  };
};

export const union: Operator = (_, input) => {
  const [x, y] = [input(), input()];
  const kind =
    !isAppended(x) || !isAppended(y) ? 'changing' : x.kind === y.kind ? x.kind : 'appended';
  return {
    sql: `(${x.sql}) UNION ALL (${y.sql})`,
    kind,
    evaluate: (data) => [...x.evaluate(data), ...y.evaluate(data)],
  };
};

export const unnest: Operator = (random, input) => {
  const { sql, kind, evaluate } = input();
  const outer = random(2) === 0;
  return {
    sql: `SELECT id, t, CAST(n AS BIGINT) AS k, e AS v FROM (${sql}) ${outer ? 'LEFT' : ''} JOIN UNNEST(ARRAY[v, k]) WITH ORDINALITY AS u (e, n) ON e > 1`,
    kind: kind === 'table' ? 'changing' : kind,
    evaluate: (data) =>
      evaluate(data).flatMap((row): Row[] => {
        const rows = [row.v, row.k]
          .map((v, place) => ({ ...row, k: place + 1, v }))
          .filter(({ v }) => (v ?? 0) > 1);
        return outer && rows.length === 0 ? [{ ...row, k: null, v: null }] : rows;
      }),
  };
};

const aggregate: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const value = randomAggregate(random);
  const [clause, sets] = pick(random, [
    ['id, k', [['id', 'k']]],
    ['ROLLUP (k, id)', [['k', 'id'], ['k'], []]],
    ['CUBE (k, id)', [['k', 'id'], ['k'], ['id'], []]],
    ['k, GROUPING SETS ((id), ())', [['k', 'id'], ['k']]],
  ] as [string, ('id' | 'k')[][]][]);
  return {
    sql: `SELECT id, GROUPING(k, id) AS t, k, ${value.sql} AS v FROM (${sql}) GROUP BY ${clause}`,
    kind: 'changing',
    evaluate: (data) =>
      sets.flatMap((set) =>
        groupBy(evaluate(data), (row) => set.map((name) => row[name])).map((rows) => {
          const [id, k] = (['id', 'k'] as const).map((name) =>
            set.includes(name) ? rows[0][name] : null,
          );
          return {
            id,
            t: 2 * Number(!set.includes('k')) + Number(!set.includes('id')),
            k,
            v: value.evaluate(rows),
          };
        }),
      ),
  };
};

function distinctOf({ sql, evaluate }: Query): Query {
  return {
    sql: `SELECT DISTINCT id, t % 2 AS t, k, v FROM (${sql})`,
    kind: 'changing',
    evaluate(data) {
      const rows = evaluate(data).map(({ id, t, k, v }) => ({
        id,
        t: t === null ? null : (t % 2) + 0,
        k,
        v,
      }));
      return groupBy(rows, (row) => row).map(([row]) => row);
    },
  };
}

const regularJoin: Operator = (random, input) => {
  const given = [input(), input()];
  // A stream beside a table would be a lookup.
  const [x, y] = given.map((each, side) =>
    each.kind === 'table' && isAppended(given[1 - side]) ? distinctOf(each) : each,
  );
  const type = pick<JoinType>(random, ['INNER', 'LEFT', 'RIGHT', 'FULL']);
  const [on, meet] = pick(random, JOIN_CONDITIONS);
  const from =
    type === 'INNER' && random(2) === 0
      ? `(${x.sql}) x, (${y.sql}) y WHERE ${on}`
      : `(${x.sql}) x ${type} JOIN (${y.sql}) y ON ${on}`;
  return {
    sql: `SELECT id, t, k, v FROM (SELECT ${JOINED}, y.t FROM ${from})`,
    kind: type === 'INNER' && isAppended(x) && isAppended(y) ? 'appended' : 'changing',
    evaluate: (data) =>
      join(type, x.evaluate(data), y.evaluate(data), meet).map(([left, right]) => ({
        ...joined(left, right),
        t: right?.t ?? null,
      })),
  };
};

const topN: Operator = (random, input) => {
  const { sql, evaluate } = input();
  const { name, limit, orderBy, order } = randomRanking(random);
  const showsRank = random(2) === 0;
  const byKey = random(4) > 0;
  const over = `${name}() OVER (${byKey ? 'PARTITION BY k' : ''} ORDER BY ${orderBy})`;
  return {
    sql: `SELECT ${showsRank ? 'place AS id' : 'id'}, t, k, v FROM (SELECT *, ${over} AS place FROM (${sql})) WHERE place <= ${limit}`,
    kind: 'changing',
    evaluate: (data) =>
      groupBy(evaluate(data), ({ k }) => byKey && k)
        .flatMap((rows) => ranked(name, rows, order))
        .flatMap(([row, place]) =>
          place > limit ? [] : { ...row, id: showsRank ? place : row.id },
        ),
  };
};

export const RELATIONAL: Record<string, Operator> = {
  filter,
  union,
  unnest,
  aggregate,
  distinct: (_, input) => distinctOf(input()),
  regularJoin,
  topN,
};
