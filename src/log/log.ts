/** Topics of Kafka-format record batches, with transactions. `test/log/contract.ts` is its suite. */
import { WeirError } from '../errors.js';

export interface Cleanup {
  /** Of records with one key, older ones may go. Every record needs a key. */
  readonly compact: boolean;
  /** Records older than this may go. Without it, they are kept. */
  readonly retentionMs?: number;
}

export interface Topic extends Cleanup {
  readonly name: string;
  readonly partitions: number;
}

export interface Partition {
  readonly topic: string;
  readonly partition: number;
}

export interface Position extends Partition {
  readonly offset: number;
}

export interface Bounds {
  /** The lowest offset that can still be read. */
  readonly start: number;
  /** The offset that the next record will get. */
  readonly end: number;
}

export interface Fetched extends Bounds {
  /** Committed records only. The first batch may begin before the offset that was asked for. */
  readonly batches: readonly Buffer[];
  /** Where to read next. It passes gaps, so it can move even if there are no batches. */
  readonly next: number;
}

/** The offset after the last batch that this transaction gave a partition, if it gave it any. */
export type WrittenEnd = (partition: Partition) => number | undefined;

/** Writes one transaction after another. Readers see all of a transaction, or none. */
export interface Writer {
  /** Adds a batch to the open transaction, and takes the buffer over. */
  append(partition: Partition, batch: Buffer): void;
  /**
   * `finish` runs once the batches so far have their offsets, and may append more. If this throws,
   * the outcome is unknown and the writer must not be used again.
   */
  commit(finish?: (endOf: WrittenEnd) => void): Promise<void>;
}

export interface Log {
  /** Creates the topic if it is missing. One that exists is returned as it is. */
  ensureTopic(topic: Topic): Promise<Topic>;
  topic(name: string): Promise<Topic | undefined>;
  topicNames(): Promise<string[]>;
  setCleanup(name: string, cleanup: Cleanup): Promise<void>;
  /** Does nothing if there is no such topic. */
  deleteTopic(name: string): Promise<void>;
  /** By partition. */
  bounds(topic: string): Promise<Bounds[]>;
  /** The offset of the first record with at least this timestamp, or else the end. */
  offsetAt(partition: Partition, timestamp: number): Promise<number>;
  /** Does not wait for records. From an offset below the start, it reads from the start. */
  read(from: Position): Promise<Fetched>;
  /** Resolves once a read at any of the positions would move on, or on the timeout or the signal. */
  waitForRecords(
    positions: readonly Position[],
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<void>;
  /** Lets go of the records before the position. */
  trim(before: Position): Promise<void>;
  /** With an id, it first fences every earlier writer of that id: none of them can commit again. */
  openWriter(id?: string): Promise<Writer>;
  /** One round of retention and compaction, in short steps. */
  maintain(signal?: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

export class FencedError extends WeirError {
  constructor(id: string) {
    super(`Another process has taken over writing as ${id}.`);
  }
}

export class UnknownPartitionError extends WeirError {
  constructor({ topic, partition }: Partition) {
    super(`The topic ${topic} does not exist, or has no partition ${partition}.`);
  }
}

export class KeylessRecordError extends WeirError {
  constructor(topic: string) {
    super(
      `The topic ${topic} is compacted, so each of its records needs a key.`,
      'Give every record a key, or use `weir load` without --raw, which takes it from the table.',
    );
  }
}
