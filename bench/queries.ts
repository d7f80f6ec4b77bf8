import type { Bid } from './bids.js';

export const SOURCE = `
  CREATE STREAM bids (auction BIGINT, bidder BIGINT, price BIGINT, channel VARCHAR, url VARCHAR, ts BIGINT, extra VARCHAR)
  WITH ('value.format' = 'json', 'timestamp' = 'ts', 'source.allow.latency.millis' = 4000);`;

export interface Query {
  /** Defines a relation named `result`. */
  readonly sql: string;
  /** A SELECT of one number over the result, and what each bid must add to it. A wrong answer is not a fast one. */
  readonly check: string;
  weigh(bid: Bid): number;
}

export const QUERIES: Record<string, Query> = {
  filter: {
    sql: 'CREATE STREAM result AS SELECT auction, price FROM bids WHERE auction % 123 = 0',
    check: 'SUM(price)',
    weigh: ({ auction, price }) => (auction % 123 === 0 ? price : 0),
  },
  project: {
    sql: 'CREATE STREAM result AS SELECT auction, bidder, 0.908 * price AS price, ts, extra FROM bids',
    check: 'SUM(bidder + CHAR_LENGTH(extra))',
    weigh: ({ bidder, extra }) => bidder + extra.length,
  },
  tumble: {
    sql: `CREATE STREAM result AS
      SELECT window_start, auction, COUNT(*) AS bids, SUM(price) AS total, MAX(price) AS highest
      FROM TUMBLE(bids, SIZE 10 SECONDS) GROUP BY window_start, window_end, auction`,
    check: 'SUM(total + bids * auction)',
    weigh: ({ auction, price }) => price + auction,
  },
  hop: {
    sql: `CREATE STREAM result AS SELECT window_start, auction, COUNT(*) AS bids
      FROM HOP(bids, SIZE 10 SECONDS, ADVANCE BY 2 SECONDS) GROUP BY window_start, window_end, auction`,
    check: 'SUM(bids * auction)',
    weigh: ({ auction }) => 5 * auction,
  },
  totals: {
    sql: `CREATE TABLE result AS
      SELECT auction, COUNT(*) AS bids, SUM(price) AS total, MAX(price) AS highest FROM bids GROUP BY auction`,
    check: 'SUM(total + bids * auction)',
    weigh: ({ auction, price }) => price + auction,
  },
};
