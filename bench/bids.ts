/** Bids in the shape of the Nexmark benchmark's, as JSON of about 210 bytes. */
import { bytesOf } from '../src/log/batch.js';
import type { Log } from '../src/log/log.js';
import { Outbox } from '../src/log/outbox.js';

export const TOPIC = 'bids';
export const PARTITIONS = 4;

const FIRST_TIME = 1_700_000_000_000;
const BIDS_PER_MILLISECOND = 10;
/** Nexmark makes one person and three auctions for every 46 bids. */
const BIDS_PER_PERSON = 46;
const BIDS_PER_AUCTION = BIDS_PER_PERSON / 3;
const HOT_CHANNELS = ['Google', 'Facebook', 'Baidu', 'Apple'];
const FILLER = 'thequickbrownfoxjumpsoverthelazydog'.repeat(3);

export interface Bid {
  readonly auction: number;
  readonly bidder: number;
  readonly price: number;
  readonly channel: string;
  readonly url: string;
  readonly ts: number;
  readonly extra: string;
}

/** The same bids on every call. Half go to a hot auction, and three quarters come from a hot bidder. */
export function* bids(count: number): Generator<Bid> {
  let state = 0x9e3779b9;
  const below = (limit: number): number => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
  const hundredsOf = (id: number): number => id - (id % 100);
  for (let index = 0; index < count; index++) {
    const newestAuction = 1100 + Math.floor(index / BIDS_PER_AUCTION);
    const newestPerson = 2000 + Math.floor(index / BIDS_PER_PERSON);
    const at = below(26);
    yield {
      auction: below(2) === 0 ? hundredsOf(newestAuction) : newestAuction - below(100),
      bidder: below(4) > 0 ? hundredsOf(newestPerson) + 1 : newestPerson - below(1000),
      price: Math.round(100 * 10 ** (below(6000) / 1000)),
      channel: below(2) === 0 ? HOT_CHANNELS[below(4)] : `channel-${below(10_000)}`,
      url: `https://example.com/${FILLER.slice(at, at + 5)}/item.htm?query=1`,
      ts: FIRST_TIME + Math.floor(index / BIDS_PER_MILLISECOND),
      extra: FILLER.slice(at, at + 50 + below(26)),
    };
  }
}

export async function loadBids(log: Log, count: number): Promise<void> {
  await log.ensureTopic({ name: TOPIC, partitions: PARTITIONS, compact: false });
  const outbox = new Outbox(await log.openWriter());
  const partitions = outbox.toAll(TOPIC, PARTITIONS);
  let index = 0;
  for (const bid of bids(count)) {
    partitions[index++ % PARTITIONS].add(bid.ts, null, bytesOf(JSON.stringify(bid)));
    if (outbox.pendingBytes > 16_000_000) await outbox.commit();
  }
  await outbox.commit();
}
