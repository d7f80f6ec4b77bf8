/**
 * Commands reach the supervisor through a topic, so they need no address of it, and only the log's own login.
 * The order of its one partition decides whether a request was taken or withdrawn.
 */
import zlib from 'node:zlib';
import { WeirError } from '../errors.js';
import { REQUEST_BYTES_MAX, REQUEST_RETENTION_MS, REQUEST_TEXT_BYTES_MAX } from '../limits.js';
import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { REQUESTS_TOPIC } from '../plan/topics.js';
import type { Counts } from '../telemetry/reports.js';
import { FORMAT_VERSIONS } from '../versions.js';
import type { Proposal } from './proposal.js';
import type { TaskEntry } from './task-board.js';

export type Request =
  { readonly kind: 'status' } | { readonly kind: 'change'; readonly proposal: Proposal };

/** What only a running supervisor knows. */
export interface LiveStatus {
  readonly tasks: readonly TaskEntry[];
  /** Per second, by processor. */
  readonly rates: readonly (readonly [string, Counts])[];
}

export interface Answer {
  readonly status?: LiveStatus;
  readonly isStale?: boolean;
  readonly error?: { readonly message: string; readonly hint?: string };
}

/** A record's key. Its value is the request or the answer, if it is one. */
export interface Envelope {
  /** Of the catalog too, since a proposal holds its entries. */
  readonly formats: string;
  readonly supervisor: string;
  readonly request: string;
  readonly step: 'asked' | 'taken' | 'withdrawn' | 'answered';
}

export interface Letter extends Envelope {
  readonly content: Buffer | null;
}

export const FORMATS = `${FORMAT_VERSIONS.requests}.${FORMAT_VERSIONS.catalog}`;

/** A wide window, since every processor carries the code of its functions. */
const COMPRESSION = {
  params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4, [zlib.constants.BROTLI_PARAM_LGWIN]: 24 },
};

function encode(content: Request | Answer): Buffer {
  const text = Buffer.from(JSON.stringify(content));
  const bytes =
    text.length <= REQUEST_TEXT_BYTES_MAX ? zlib.brotliCompressSync(text, COMPRESSION) : text;
  if (bytes.length <= REQUEST_BYTES_MAX) return bytes;
  throw new WeirError(
    'This is too large to send to or from a running supervisor.',
    'Deploy it by starting `weir run` with the files.',
  );
}

export function contentOf({ content }: Letter): unknown {
  return JSON.parse(
    String(
      zlib.brotliDecompressSync(content ?? Buffer.alloc(0), {
        maxOutputLength: REQUEST_TEXT_BYTES_MAX,
      }),
    ),
  );
}

/** One party's end of the topic. It reads only what is written after it was opened. */
export class Mailbox {
  private outbox?: Outbox;
  private sending = Promise.resolve();

  private constructor(
    private readonly log: Log,
    private position: Position,
    private readonly writerId?: string,
  ) {}

  static async open(log: Log, writerId?: string): Promise<Mailbox> {
    const topic = REQUESTS_TOPIC;
    await log.ensureTopic({
      name: topic,
      partitions: 1,
      compact: false,
      retentionMs: REQUEST_RETENTION_MS,
      internal: true,
    });
    const [{ end }] = await log.bounds(topic);
    return new Mailbox(log, { topic, partition: 0, offset: end }, writerId);
  }

  /** One after another. A failure costs only its own letter. */
  send(envelope: Omit<Envelope, 'formats'>, content?: Request | Answer): Promise<void> {
    const sent = this.sending.then(async () => {
      const value = content ? bytesOf(encode(content)) : null;
      const outbox = this.outbox ?? new Outbox(await this.log.openWriter(this.writerId));
      this.outbox = undefined;
      const { supervisor, request, step } = envelope;
      outbox
        .to(REQUESTS_TOPIC, 0)
        .add(
          Date.now(),
          bytesOf(JSON.stringify({ formats: FORMATS, supervisor, request, step })),
          value,
        );
      await outbox.commit();
      this.outbox = outbox;
    });
    this.sending = sent.catch(() => {});
    return sent;
  }

  /** The next letters, if any come in time. */
  async receive(timeoutMs: number, signal?: AbortSignal): Promise<Letter[]> {
    const { log, position } = this;
    await log.waitForRecords([position], Math.max(1, timeoutMs), signal);
    if (signal?.aborted) return [];
    const { batches, next } = await log.read(position);
    this.position = { ...position, offset: next };
    return Array.from(recordsOf(batches, position.offset), (record) => ({
      ...(JSON.parse(String(record.key())) as Envelope),
      content: record.value(),
    }));
  }
}
