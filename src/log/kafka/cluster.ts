/** Which broker has what, and a few connections to each that all of a process's tasks share. */
import { pause } from '../../backoff.js';
import { KAFKA_OUTAGE_MS, KAFKA_UNKNOWN_TOPIC_MS, METADATA_AGE_MAX_MS } from '../../limits.js';
import { type Partition, UnknownPartitionError } from '../log.js';
import { BrokerError, check, CODE, hasCode, hasMoved, isPassing, LinkError } from './errors.js';
import type { Exchange } from './kafkajs.js';
import { Link } from './link.js';
import { type Address, formatAddress, type KafkaSettings, parseAddress } from './settings.js';
import { type Metadata, metadataExchange, type TopicMetadata } from './wire.js';

/**
 * A broker takes one request of a connection at a time, so each kind that can be slow has its own.
 * This is the most connections of each kind to one broker.
 */
export const LANES = {
  admin: 1,
  metadata: 1,
  transaction: 2,
  produce: 2,
  fetch: 1,
  shortPoll: 1,
  longPoll: 1,
};

export type Lane = keyof typeof LANES;

const RETRY_DELAY_MIN_MS = 2;
const RETRY_DELAY_MAX_MS = 500;

export class Cluster {
  private readonly links = new Map<string, Link[]>();
  private readonly seeds: readonly Address[];
  private readonly closing = new AbortController();
  private brokers: Metadata['brokers'] = new Map();
  private controllerId = -1;
  /** The broker that last answered for metadata. Staying with one keeps its answers in order. */
  private informant?: Address;
  private readonly topics = new Map<string, { metadata: TopicMetadata; askedAt: number }>();
  /** The next metadata request, which more topics may still join. */
  private asking?: { names: Set<string>; done: Promise<void> };

  constructor(readonly settings: KafkaSettings) {
    this.seeds = settings.brokers.flatMap((text) => parseAddress(text) ?? []);
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  send<Response>(to: Address, lane: Lane, exchange: Exchange<Response>): Promise<Response> {
    if (this.closed.aborted)
      return Promise.reject(new LinkError('The connection to Kafka is closed.', true));
    const id = `${formatAddress(to)} ${lane}`;
    const links = (this.links.get(id) ?? [])
      .filter(({ fault }) => !fault)
      .sort((a, b) => a.load - b.load);
    if (links.length < LANES[lane] && links.at(0)?.load !== 0)
      links.unshift(new Link(to, this.settings));
    this.links.set(id, links);
    return links[0].send(exchange);
  }

  /**
   * Tries again while the fault may pass, for a bounded time. `stale` tells an attempt that the last
   * one went to the wrong broker.
   */
  async retry<T>(attempt: (stale: boolean) => Promise<T>, limitMs = KAFKA_OUTAGE_MS): Promise<T> {
    const deadline = Date.now() + limitMs;
    for (
      let stale = false, delayMs = RETRY_DELAY_MIN_MS;
      ;
      delayMs = Math.min(1.5 * delayMs, RETRY_DELAY_MAX_MS)
    ) {
      try {
        return await attempt(stale);
      } catch (error) {
        if (!isPassing(error) || Date.now() >= deadline || this.closed.aborted) throw error;
        stale = hasMoved(error);
      }
      await pause(delayMs);
    }
  }

  /** As `retry`, for partitions. A broker may take a moment to hear of a new one, but no longer. */
  retryOn<T>(partition: () => Partition, attempt: (stale: boolean) => Promise<T>): Promise<T> {
    let unknownSince: number | undefined;
    return this.retry(async (stale) => {
      try {
        return await attempt(stale);
      } catch (error) {
        unknownSince = hasCode(error, CODE.unknownTopicOrPartition)
          ? (unknownSince ?? Date.now())
          : undefined;
        if (unknownSince === undefined || Date.now() - unknownSince < KAFKA_UNKNOWN_TOPIC_MS)
          throw error;
        throw new UnknownPartitionError(partition());
      }
    });
  }

  /** Asks one broker after another, and throws the first one's fault if none answers. */
  async metadata(names?: readonly string[]): Promise<Metadata> {
    const candidates = [
      ...(this.informant ? [this.informant] : []),
      ...this.brokers.values(),
      ...this.seeds,
    ];
    let fault: unknown;
    for (const address of new Map(candidates.map((each) => [formatAddress(each), each])).values()) {
      try {
        const metadata = await this.send(address, 'metadata', metadataExchange(names));
        if (metadata.brokers.size === 0)
          throw new LinkError(`Kafka at ${formatAddress(address)} is still starting.`);
        this.informant = address;
        this.brokers = metadata.brokers;
        this.controllerId = metadata.controller;
        return metadata;
      } catch (error) {
        if (!hasMoved(error)) throw error;
        fault ??= error;
      }
    }
    throw fault;
  }

  /** Throws BrokerError if there is no such topic. */
  async topic(name: string, fresh = false): Promise<TopicMetadata> {
    const known = this.topics.get(name);
    if (
      fresh ||
      known?.metadata.errorCode !== CODE.none ||
      Date.now() - known.askedAt > METADATA_AGE_MAX_MS
    )
      await this.refresh(name);
    const metadata = this.topics.get(name)?.metadata;
    if (metadata?.errorCode === CODE.none) return metadata;
    throw new BrokerError(metadata?.errorCode ?? CODE.unknownTopicOrPartition, `the topic ${name}`);
  }

  private refresh(name: string): Promise<void> {
    this.asking ??= { names: new Set(), done: Promise.resolve().then(() => this.askForTopics()) };
    this.asking.names.add(name);
    return this.asking.done;
  }

  private async askForTopics(): Promise<void> {
    const names = [...(this.asking?.names ?? [])];
    this.asking = undefined;
    const askedAt = Date.now();
    for (const metadata of (await this.metadata(names)).topics) {
      if (metadata.errorCode === CODE.unknownTopicOrPartition) this.topics.delete(metadata.name);
      else this.topics.set(metadata.name, { metadata, askedAt });
    }
  }

  async leaderOf(partition: Partition, fresh = false): Promise<Address> {
    return this.leaderIn(await this.topic(partition.topic, fresh), partition.partition);
  }

  leaderIn({ name, leaders }: TopicMetadata, partition: number): Address {
    const address = this.brokers.get(leaders[partition]);
    const errorCode =
      partition < leaders.length ? CODE.leaderNotAvailable : CODE.unknownTopicOrPartition;
    if (!address) check({ errorCode }, `partition ${partition} of the topic ${name}`);
    return address as Address;
  }

  /** Where requests go that any broker could take. */
  async controller(fresh = false): Promise<Address> {
    if (fresh || this.brokers.size === 0) await this.metadata([]);
    return this.brokers.get(this.controllerId) ?? [...this.brokers.values()][0];
  }

  close(): void {
    this.closing.abort();
    for (const link of [...this.links.values()].flat()) link.close();
  }
}

/** Sorts items by the broker that each belongs to. */
export function byBroker<T>(items: readonly T[], addresses: readonly Address[]): [Address, T[]][] {
  const groups = new Map<string, [Address, T[]]>();
  items.forEach((item, index) => {
    const id = formatAddress(addresses[index]);
    const group = groups.get(id) ?? [addresses[index], []];
    group[1].push(item);
    groups.set(id, group);
  });
  return [...groups.values()];
}
