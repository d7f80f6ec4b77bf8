/**
 * The queries, in a spelling that both engines take. `$time` stands for a relation's event-time column, and
 * `alias.$timestamp` for the same where it must be a TIMESTAMP.
 */
import { type Topic, TOPICS } from './events.js';

export interface Query {
  readonly sql: string;
  /** Its rows change, and are written as upserts by these columns. */
  readonly key?: readonly string[];
  /** Where ties leave the choice of a row open, only these columns are compared. */
  readonly settled?: readonly string[];
  /** It runs on this part of the bids, on all of which Flink would take many minutes. */
  readonly part?: number;
  /** The limit of Weir's heap. */
  readonly heapMb?: number;
}

export function topicsOf({ sql }: Query): Topic[] {
  return (Object.keys(TOPICS) as Topic[]).filter((topic) =>
    new RegExp(`(?:FROM|JOIN|TABLE) ${topic}\\b`).test(sql),
  );
}

const window = (kind: string, input: string, ...seconds: number[]): string =>
  `TABLE(${kind}(TABLE ${input}, DESCRIPTOR($time), ${seconds.map((length) => `INTERVAL '${length}' SECOND`).join(', ')}))`;

const formatted = (pattern: string): string => `DATE_FORMAT(TO_TIMESTAMP_LTZ(ts, 3), '${pattern}')`;

const FILTER: Query = { sql: 'SELECT auction, price FROM bids WHERE MOD(auction, 123) = 0' };
const PROJECT: Query = {
  sql: 'SELECT auction, bidder, 0.908 * price AS price, ts, extra FROM bids',
};
const PER_AUCTION = 'auction, COUNT(*) AS bids, SUM(price) AS total, MAX(price) AS highest';

export const BASIC: Readonly<Record<string, Query>> = {
  filter: FILTER,
  project: PROJECT,
  tumble: {
    sql: `SELECT window_start, ${PER_AUCTION} FROM ${window('TUMBLE', 'bids', 10)} GROUP BY window_start, window_end, auction`,
  },
  hop: {
    sql: `SELECT window_start, auction, COUNT(*) AS bids FROM ${window('HOP', 'bids', 2, 10)}
      GROUP BY window_start, window_end, auction`,
  },
  totals: { sql: `SELECT ${PER_AUCTION} FROM bids GROUP BY auction`, key: ['auction'] },
};

/** It has as many keys as the others have bids. */
export const KEYS: Query = {
  sql: 'SELECT account, SUM(amount) AS total FROM payments GROUP BY account',
  key: ['account'],
  heapMb: 256,
};

const VALID_BIDS = 'auctions a JOIN bids b ON a.id = b.auction AND b.ts BETWEEN a.ts AND a.expires';
const BID_COLUMNS = 'auction, bidder, price, channel, url, ts, extra';
const BIDS_BY_DAY = `(SELECT ${BID_COLUMNS}, ${formatted('yyyy-MM-dd')} AS bid_day FROM bids)`;

/** An aggregate over all bids, and over the cheap, the middling and the dear ones. */
function byPrice(aggregate: string, name: string): string {
  const bands = ['price < 10000', 'price >= 10000 AND price < 1000000', 'price >= 1000000'];
  const banded = bands.map(
    (band, index) => `${aggregate} FILTER (WHERE ${band}) AS ${name}${index + 1}`,
  );
  return [`${aggregate} AS ${name}`, ...banded].join(', ');
}

const DAY_COUNTS = [
  byPrice('COUNT(*)', 'bid_count'),
  byPrice('COUNT(DISTINCT bidder)', 'bidder_count'),
  byPrice('COUNT(DISTINCT auction)', 'auction_count'),
].join(', ');

/** Neither engine runs q6. Weir has no file sink for q10, and no processing time for q12. */
export const NEXMARK: Readonly<Record<string, Query>> = {
  q0: { sql: 'SELECT auction, bidder, price, ts, extra FROM bids' },
  q1: PROJECT,
  q2: FILTER,
  q3: {
    sql: `SELECT p.name, p.city, p.state, a.id FROM auctions a JOIN people p ON a.seller = p.id
      WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA')`,
  },
  q4: {
    part: 0.1,
    sql: `SELECT category, AVG(CAST(closing AS DOUBLE)) AS mean
      FROM (SELECT a.category, MAX(b.price) AS closing FROM ${VALID_BIDS} GROUP BY a.id, a.category) GROUP BY category`,
    key: ['category'],
  },
  q5: {
    part: 0.2,
    sql: `WITH counts AS (
        SELECT window_start, window_end, auction, COUNT(*) AS n FROM ${window('HOP', 'bids', 2, 10)}
        GROUP BY window_start, window_end, auction)
      SELECT c.auction, c.n FROM counts c
      JOIN (SELECT window_start, window_end, MAX(n) AS most FROM counts GROUP BY window_start, window_end) m
      ON c.window_start = m.window_start AND c.window_end = m.window_end AND c.n >= m.most`,
  },
  q7: {
    part: 0.1,
    sql: `SELECT b.auction, b.price, b.bidder, b.ts, b.extra FROM bids b
      JOIN (SELECT window_time, MAX(price) AS highest FROM ${window('TUMBLE', 'bids', 10)} GROUP BY window_start, window_end, window_time) m
      ON b.price = m.highest
      WHERE b.$timestamp BETWEEN m.window_time - INTERVAL '10' SECOND AND m.window_time`,
  },
  q8: {
    sql: `SELECT p.id, p.name, p.window_start
      FROM (SELECT id, name, window_start, window_end FROM ${window('TUMBLE', 'people', 10)} GROUP BY id, name, window_start, window_end) p
      JOIN (SELECT seller, window_start, window_end FROM ${window('TUMBLE', 'auctions', 10)} GROUP BY seller, window_start, window_end) a
      ON p.id = a.seller AND p.window_start = a.window_start AND p.window_end = a.window_end`,
  },
  q9: {
    part: 0.1,
    sql: `SELECT id, itemName, description, initialBid, reserve, opened, expires, seller, category, notes, bidder, price, ts, extra FROM (
        SELECT a.id, a.itemName, a.description, a.initialBid, a.reserve, a.ts AS opened, a.expires, a.seller, a.category,
          a.extra AS notes, b.bidder, b.price, b.ts, b.extra, ROW_NUMBER() OVER (PARTITION BY a.id ORDER BY b.price DESC, b.ts) AS place
        FROM ${VALID_BIDS})
      WHERE place = 1`,
    key: ['id'],
    settled: ['id', 'description', 'notes', 'price', 'ts'],
  },
  q11: {
    part: 0.2,
    sql: `SELECT bidder, COUNT(*) AS bid_count, window_start, window_end FROM ${window('SESSION', 'bids PARTITION BY bidder', 10)}
      GROUP BY bidder, window_start, window_end`,
  },
  q13: {
    part: 0.1,
    sql: `SELECT b.auction, b.bidder, b.price, b.ts, l.label FROM bids b
      JOIN labels FOR SYSTEM_TIME AS OF b.$time AS l ON MOD(b.auction, 10000) = l.id`,
  },
  q14: {
    sql: `SELECT auction, bidder, 0.908 * price AS price, ts, extra, count_char(extra, 'c') AS cs,
        CASE WHEN HOUR(TO_TIMESTAMP_LTZ(ts, 3)) BETWEEN 8 AND 18 THEN 'bright'
          WHEN HOUR(TO_TIMESTAMP_LTZ(ts, 3)) BETWEEN 7 AND 19 THEN 'dimmed' ELSE 'starry' END AS sky
      FROM bids WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000`,
  },
  q15: {
    part: 0.5,
    sql: `SELECT bid_day, ${DAY_COUNTS} FROM ${BIDS_BY_DAY} GROUP BY bid_day`,
    key: ['bid_day'],
  },
  q16: {
    part: 0.1,
    sql: `SELECT channel, bid_day, MAX(${formatted('HH:mm')}) AS last_minute, ${DAY_COUNTS} FROM ${BIDS_BY_DAY} GROUP BY channel, bid_day`,
    key: ['channel', 'bid_day'],
  },
  q17: {
    part: 0.5,
    sql: `SELECT auction, bid_day, ${byPrice('COUNT(*)', 'bid_count')}, MIN(price) AS lowest, MAX(price) AS highest,
      AVG(CAST(price AS DOUBLE)) AS mean, SUM(price) AS total FROM ${BIDS_BY_DAY} GROUP BY auction, bid_day`,
    key: ['auction', 'bid_day'],
  },
  q18: {
    part: 0.1,
    sql: `SELECT ${BID_COLUMNS} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY bidder, auction ORDER BY $time DESC) AS place FROM bids)
      WHERE place = 1`,
    key: ['auction', 'bidder'],
    settled: ['auction', 'bidder', 'ts'],
  },
  q19: {
    part: 0.1,
    sql: `SELECT ${BID_COLUMNS}, place FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY auction ORDER BY price DESC) AS place FROM bids)
      WHERE place <= 10`,
    key: ['auction', 'place'],
    settled: ['auction', 'place', 'price'],
  },
  q20: {
    part: 0.1,
    sql: `SELECT b.auction, b.bidder, b.price, b.channel, b.url, b.ts, b.extra,
        a.itemName, a.description, a.initialBid, a.reserve, a.ts AS opened, a.expires, a.seller, a.category, a.extra AS notes
      FROM bids b JOIN auctions a ON b.auction = a.id WHERE a.category = 10`,
  },
  q21: {
    part: 0.5,
    sql: `SELECT auction, bidder, price, channel,
        CASE LOWER(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
          ELSE REGEXP_EXTRACT(url, '[?&]channel_id=([^&]*)', 1) END AS channel_id
      FROM bids
      WHERE REGEXP_EXTRACT(url, '[?&]channel_id=([^&]*)', 1) IS NOT NULL OR LOWER(channel) IN ('apple', 'google', 'facebook', 'baidu')`,
  },
  q22: {
    part: 0.5,
    sql: `SELECT auction, bidder, price, channel,
      SPLIT_INDEX(url, '/', 2) AS part1, SPLIT_INDEX(url, '/', 3) AS part2, SPLIT_INDEX(url, '/', 4) AS part3 FROM bids`,
  },
};

export const QUERIES: Readonly<Record<string, Query>> = { ...BASIC, ...NEXMARK, keys: KEYS };
