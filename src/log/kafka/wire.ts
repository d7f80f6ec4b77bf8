/** The requests that Weir encodes itself: those that carry records, and Metadata with topic ids. */
import { ByteReader, ByteWriter } from '../../values/bytes.js';
import { readLong, writeLong } from '../batch.js';
import type { Partition, Position } from '../log.js';
import { API_KEYS, type Exchange } from './kafkajs.js';
import type { Address } from './settings.js';

export const OWN_VERSIONS = { Produce: 7, Fetch: 11, Metadata: 10 } as const;

class Request extends ByteWriter {
  private readonly done: Buffer[] = [];

  /** Adds bytes without copying them. */
  attach(bytes: Buffer): void {
    this.done.push(this.copy(), bytes);
    this.reset();
  }

  pieces(): Buffer[] {
    return [...this.done, this.view()];
  }

  int16(value: number): this {
    this.reserve(2);
    this.length = this.bytes.writeInt16BE(value, this.length);
    return this;
  }

  int32(value: number): this {
    this.reserve(4);
    this.length = this.bytes.writeInt32BE(value, this.length);
    return this;
  }

  int64(value: number): this {
    this.reserve(8);
    writeLong(this.bytes, this.length, value);
    this.length += 8;
    return this;
  }

  string(text: string): this {
    this.int16(Buffer.byteLength(text)).utf8(text);
    return this;
  }

  topics<P extends Partition>(items: readonly P[], write: (item: P) => void): this {
    const groups = byTopic(items);
    this.int32(groups.length);
    for (const { topic, partitions } of groups) {
      this.string(topic).int32(partitions.length);
      for (const item of partitions) {
        this.int32(item.partition);
        write(item);
      }
    }
    return this;
  }
}

class Response extends ByteReader {
  int16(): number {
    return this.bytes.readInt16BE((this.at += 2) - 2);
  }

  int32(): number {
    return this.bytes.readInt32BE((this.at += 4) - 4);
  }

  int64(): number {
    return readLong(this.bytes, (this.at += 8) - 8);
  }

  list<T>(read: () => T, count = this.int32()): T[] {
    return Array.from({ length: Math.max(count, 0) }, read);
  }

  topics<T>(read: () => T): (T & Partition)[] {
    return this.list(() => {
      const topic = this.utf8(this.int16());
      return this.list(() => ({ topic, partition: this.int32(), ...read() }));
    }).flat();
  }

  compactString(): string {
    return this.utf8(Math.max(this.varint() - 1, 0));
  }

  /** Of structures, each of which ends with tagged fields. */
  compactList<T>(read: () => T): T[] {
    return this.list(() => {
      const item = read();
      this.skipTags();
      return item;
    }, this.varint() - 1);
  }

  compactInts(): number[] {
    return this.list(() => this.int32(), this.varint() - 1);
  }

  skipTags(): void {
    for (let count = this.varint(); count > 0; count--) {
      this.varint();
      this.slice(this.varint());
    }
  }
}

export function byTopic<P extends Partition>(
  items: readonly P[],
): { topic: string; partitions: P[] }[] {
  const groups = new Map<string, P[]>();
  for (const item of items) {
    const group = groups.get(item.topic);
    if (group) group.push(item);
    else groups.set(item.topic, [item]);
  }
  return [...groups].map(([topic, partitions]) => ({ topic, partitions }));
}

interface Throttled {
  readonly clientSideThrottleTime: number;
}

function exchange<T extends Throttled>(
  name: keyof typeof OWN_VERSIONS,
  body: Request,
  read: (input: Response) => T,
): Exchange<T> {
  return {
    request: {
      apiKey: API_KEYS[name],
      apiVersion: OWN_VERSIONS[name],
      apiName: name,
      encode: () => Promise.resolve(body.pieces()),
    },
    response: {
      decode: (bytes) => Promise.resolve(read(new Response(bytes))),
    },
  };
}

export interface TopicMetadata {
  readonly name: string;
  readonly errorCode: number;
  readonly id: string;
  readonly replicas: number;
  /** By partition. -1 while it has none. */
  readonly leaders: readonly number[];
}

export interface Metadata extends Throttled {
  readonly brokers: ReadonlyMap<number, Address>;
  readonly controller: number;
  readonly topics: readonly TopicMetadata[];
}

const UUID_BYTES = 16;

/**
 * With no names it gives every topic. This version is "flexible": its headers end with tagged fields,
 * which kafkajs does not know, so they stand here at the start of each body.
 */
export function metadataExchange(names?: readonly string[]): Exchange<Metadata> {
  const body = new Request();
  body.byte(0);
  body.varint(names ? names.length + 1 : 0);
  for (const name of names ?? []) {
    body.append(Buffer.alloc(UUID_BYTES));
    body.varint(Buffer.byteLength(name) + 1);
    body.utf8(name);
    body.byte(0);
  }
  // No topic creation, no lists of allowed operations for the cluster or for topics, and no tags.
  body.int32(0);

  return exchange('Metadata', body, (input) => {
    input.skipTags();
    const clientSideThrottleTime = input.int32();
    const brokers = input.compactList((): [number, Address] => {
      const broker = {
        id: input.int32(),
        host: input.compactString(),
        port: input.int32(),
        rack: input.compactString(),
      };
      return [broker.id, { host: broker.host, port: broker.port }];
    });
    input.compactString();
    const controller = input.int32();
    const topics = input.compactList(() => readTopicMetadata(input));
    return { clientSideThrottleTime, brokers: new Map(brokers), controller, topics };
  });
}

function readTopicMetadata(input: Response): TopicMetadata {
  const topic = {
    errorCode: input.int16(),
    name: input.compactString(),
    id: input.slice(UUID_BYTES).toString('base64url'),
  };
  input.byte();
  const partitions = input.compactList(() => ({
    errorCode: input.int16(),
    index: input.int32(),
    leader: input.int32(),
    leaderEpoch: input.int32(),
    replicas: input.compactInts(),
    inSync: input.compactInts(),
    offline: input.compactInts(),
  }));
  input.int32();
  const leaders = partitions.sort((a, b) => a.index - b.index).map(({ leader }) => leader);
  return { ...topic, leaders, replicas: partitions.at(0)?.replicas.length ?? 0 };
}

export interface AbortedTransaction {
  readonly producerId: number;
  readonly firstOffset: number;
}

export interface FetchedPartition extends Partition {
  readonly errorCode: number;
  readonly highWatermark: number;
  readonly lastStableOffset: number;
  readonly logStartOffset: number;
  readonly aborted: readonly AbortedTransaction[];
  /** Whole batches, and then perhaps the start of one more. */
  readonly records: Buffer;
}

const READ_COMMITTED = 1;
const NO_SESSION = { id: 0, epoch: -1 };
const NOT_KNOWN = -1;

/** However small `maxBytes` is, a broker gives the first batch whole. */
export function fetchExchange(
  positions: readonly Position[],
  maxBytes: number,
  maxWaitMs: number,
): Exchange<Throttled & { errorCode: number; partitions: FetchedPartition[] }> {
  const body = new Request();
  body.int32(NOT_KNOWN).int32(maxWaitMs).int32(1).int32(maxBytes).byte(READ_COMMITTED);
  body.int32(NO_SESSION.id).int32(NO_SESSION.epoch);
  body.topics(positions, ({ offset }) =>
    body.int32(NOT_KNOWN).int64(offset).int64(NOT_KNOWN).int32(maxBytes),
  );
  // No topics to forget, and no rack.
  body.int32(0).string('');

  return exchange('Fetch', body, (input) => ({
    clientSideThrottleTime: input.int32(),
    errorCode: input.int16(),
    sessionId: input.int32(),
    partitions: input.topics(() => ({
      errorCode: input.int16(),
      highWatermark: input.int64(),
      lastStableOffset: input.int64(),
      logStartOffset: input.int64(),
      aborted: input.list(() => ({ producerId: input.int64(), firstOffset: input.int64() })),
      preferredReplica: input.int32(),
      records: input.slice(Math.max(input.int32(), 0)),
    })),
  }));
}

export interface Produced extends Partition {
  readonly errorCode: number;
  readonly baseOffset: number;
}

const ALL_REPLICAS = -1;

/** At most one batch per partition. */
export function produceExchange(
  transactionalId: string,
  batches: readonly (Partition & { readonly bytes: Buffer })[],
  timeoutMs: number,
): Exchange<Throttled & { partitions: Produced[] }> {
  const body = new Request();
  body.string(transactionalId).int16(ALL_REPLICAS).int32(timeoutMs);
  body.topics(batches, ({ bytes }) => body.int32(bytes.length).attach(bytes));

  return exchange('Produce', body, (input) => ({
    partitions: input.topics(() => ({
      errorCode: input.int16(),
      baseOffset: input.int64(),
      logAppendTime: input.int64(),
      logStartOffset: input.int64(),
    })),
    clientSideThrottleTime: input.int32(),
  }));
}
