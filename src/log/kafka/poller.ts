/** Waits for records on behalf of all of a process's tasks, with long polls that they share. */
import { pause } from '../../backoff.js';
import type { Position } from '../log.js';
import { type Waiter, Waiters } from '../waiters.js';
import type { Cluster } from './cluster.js';
import { CODE } from './errors.js';
import { type Address, formatAddress } from './settings.js';
import { fetchExchange } from './wire.js';

/**
 * A poll that is under way cannot take more partitions. So new waiters go into short polls, until they
 * have waited long enough to join the long one, which keeps an idle process quiet.
 */
const POLL_MS = { shortPoll: 20, longPoll: 500 };
const FAULT_DELAY_MS = 100;

type Tier = keyof typeof POLL_MS;

interface Watch {
  readonly position: Position;
  readonly waiter: Waiter;
  readonly since: number;
  inLongPoll: boolean;
}

export class Poller {
  private readonly waiters = new Waiters();
  private readonly brokers = new Map<string, BrokerPoller>();

  constructor(private readonly cluster: Cluster) {
    cluster.closed.addEventListener('abort', () => this.waiters.wakeAll());
  }

  async wait(
    positions: readonly Position[],
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<void> {
    const waiter = this.waiters.add(positions, timeoutMs, signal);
    for (const position of positions) {
      this.cluster.leaderOf(position).then(
        (leader) =>
          this.pollerFor(leader).add({ position, waiter, since: Date.now(), inLongPoll: false }),
        // The waiter meets the fault again in its own read, where it is retried or reported.
        () => pause(FAULT_DELAY_MS).then(waiter.wake),
      );
    }
    await waiter.woken;
  }

  private pollerFor(leader: Address): BrokerPoller {
    const id = formatAddress(leader);
    const poller = this.brokers.get(id) ?? new BrokerPoller(this.cluster, leader);
    this.brokers.set(id, poller);
    return poller;
  }
}

class BrokerPoller {
  private readonly watches = new Set<Watch>();
  private readonly running = new Set<Tier>();

  constructor(
    private readonly cluster: Cluster,
    private readonly address: Address,
  ) {}

  add(watch: Watch): void {
    this.watches.add(watch);
    void watch.waiter.woken.then(() => this.watches.delete(watch));
    void this.run('shortPoll');
  }

  private watchesFor(tier: Tier): Watch[] {
    const settled = Date.now() - POLL_MS.longPoll;
    return [...this.watches].filter((watch) =>
      tier === 'longPoll' ? watch.since <= settled : !watch.inLongPoll,
    );
  }

  private async run(tier: Tier): Promise<void> {
    if (this.running.has(tier)) return;
    this.running.add(tier);
    for (let watches; (watches = this.watchesFor(tier)).length > 0;) {
      if (tier === 'longPoll') for (const watch of watches) watch.inLongPoll = true;
      await this.poll(tier, watches);
      if (tier === 'shortPoll') void this.run('longPoll');
    }
    this.running.delete(tier);
  }

  /** It asks for one byte: the answer's offsets say who can read on. */
  private async poll(tier: Tier, watches: readonly Watch[]): Promise<void> {
    const lowest = new Map<string, Position>();
    const idOf = ({ topic, partition }: { topic: string; partition: number }): string =>
      `${partition} ${topic}`;
    for (const { position } of watches) {
      if (position.offset < (lowest.get(idOf(position))?.offset ?? Infinity))
        lowest.set(idOf(position), position);
    }
    try {
      const { partitions } = await this.cluster.send(
        this.address,
        tier,
        fetchExchange([...lowest.values()], 1, POLL_MS[tier]),
      );
      const ends = new Map(
        partitions.map((each) => [
          idOf(each),
          each.errorCode === CODE.none ? each.lastStableOffset : Infinity,
        ]),
      );
      for (const { position, waiter } of watches)
        if ((ends.get(idOf(position)) ?? 0) > position.offset) waiter.wake();
    } catch {
      await pause(FAULT_DELAY_MS);
      for (const { waiter } of watches) waiter.wake();
    }
    // Lets the woken take their watches away before the next round.
    await Promise.resolve();
  }
}
