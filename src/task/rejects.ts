/** Sets records aside: into the rejects topic, in the task's transaction, with the original. */
import { isUtf8 } from 'node:buffer';
import type { Deployment } from '../catalog/deployment.js';
import { RecordEncoder } from '../formats/records.js';
import { RECORD_BYTES_MAX, REJECT_LOG_INTERVAL_MS } from '../limits.js';
import { type Bytes, bytesOf, type Header, nextOffsetOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Outbox } from '../log/outbox.js';
import type { Reject } from '../operators/operator.js';
import { REJECTS } from '../plan/system-relations.js';
import type { Counts, RejectReason } from '../telemetry/reports.js';
import type { Row } from '../values/value.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../versions.js';
import type { TaskEnvironment } from './spec.js';

interface Original {
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly Header[];
}

/** A reject's record has its format version as its key. */
const VERSION_KEY = bytesOf(String(FORMAT_VERSIONS.rejects));
const ERROR_LENGTH_MAX = 2000;

export function checkRejectVersions(batches: readonly Buffer[]): void {
  for (const record of recordsOf(batches))
    refuseNewerFormat('rejects', Number(String(record.key())), REJECTS.name);
}

export class Rejects {
  private pending: Reject[] = [];
  private readonly encoder = new RecordEncoder(REJECTS);
  private readonly loggedAt = new Map<RejectReason, number>();

  constructor(
    private readonly environment: TaskEnvironment,
    private readonly deployment: Deployment,
    private readonly outbox: Outbox,
    private readonly counts: Counts,
  ) {}

  readonly add = (reject: Reject): void => {
    this.counts[reject.reason]++;
    if (reject.reason === 'unreadable' && this.deployment.plan.source.onUnreadable === 'IGNORE')
      return;
    this.pending.push(reject);
    this.logSome(reject);
  };

  private logSome({ reason, error, partition, offset }: Reject): void {
    const now = this.environment.now();
    if (now - (this.loggedAt.get(reason) ?? -Infinity) < REJECT_LOG_INTERVAL_MS) return;
    this.loggedAt.set(reason, now);
    const place = offset < 0 ? {} : { topic: this.deployment.plan.source.topic, partition, offset };
    this.environment.logger.warn(
      { reason, ...place },
      `set a record aside in sys.rejects: ${error}`,
    );
  }

  /** `atHand` has source batches that are still in memory. Other originals are read again. */
  async write(atHand?: { partition: number; batches: readonly Buffer[] }): Promise<void> {
    if (this.pending.length === 0) return;
    const rejects = this.pending.sort((a, b) => a.partition - b.partition || a.offset - b.offset);
    this.pending = [];
    const { topic } = this.deployment.plan.source;
    let originals = atHand && new Originals(atHand.partition, atHand.batches);
    for (const reject of rejects) {
      const { partition, offset } = reject;
      if (offset >= 0 && !originals?.mayHave(reject)) {
        const { batches } = await this.environment.log.read({ topic, partition, offset });
        originals = new Originals(partition, batches);
      }
      const row = {
        key: null,
        value: reject.row === undefined ? null : Buffer.from(reject.row),
        headers: [],
      };
      const original = (offset >= 0 ? originals?.find(offset) : undefined) ?? row;
      this.outbox
        .to(REJECTS.topic, 0)
        .add(this.environment.now(), VERSION_KEY, this.encode(reject, original));
    }
  }

  /** Cuts the original only as far as the record's limit demands. */
  private encode(reject: Reject, original: Original): Bytes {
    for (let share = 1; ;) {
      const encoded = this.encoder.value(this.rowOf(reject, original, share));
      if (encoded.length < RECORD_BYTES_MAX) return encoded;
      share *= (0.99 * RECORD_BYTES_MAX) / encoded.length;
    }
  }

  private rowOf(
    { reason, error, partition, offset }: Reject,
    original: Original,
    share: number,
  ): Row {
    const headers = original.headers.slice(0, Math.ceil(original.headers.length * share));
    return [
      this.deployment.name,
      reason,
      this.deployment.plan.source.topic,
      offset < 0 ? null : partition,
      offset < 0 ? null : offset,
      error.slice(0, ERROR_LENGTH_MAX).toWellFormed(),
      ...asText(original.key, share),
      ...asText(original.value, share),
      headers.map(({ name, value }) => [
        name.slice(0, name.length * share).toWellFormed(),
        ...asText(value, share),
      ]),
      share < 1,
      this.environment.now(),
    ];
  }
}

/** Short ones are never cut, so that a huge value does not cost the key. */
const UNCUT_BYTES = 1024;

function asText(
  bytes: Buffer | null,
  share: number,
): [text: string | null, encoding: string | null] {
  if (!bytes) return [null, null];
  const kept = bytes.subarray(0, Math.max(UNCUT_BYTES, Math.floor(bytes.length * share)));
  return isUtf8(bytes) ? [kept.toString(), 'utf8'] : [kept.toString('base64'), 'base64'];
}

/** Finds records at rising offsets in one pass over some batches. */
class Originals {
  private readonly records;
  private readonly end: number;
  private current;
  private lastAsked: number;

  constructor(
    private readonly partition: number,
    batches: readonly Buffer[],
  ) {
    this.records = recordsOf(batches);
    this.current = this.records.next();
    this.lastAsked = this.current.done ? Infinity : this.current.value.offset;
    this.end = batches.length > 0 ? nextOffsetOf(batches[batches.length - 1]) : 0;
  }

  mayHave({ partition, offset }: Reject): boolean {
    return partition === this.partition && offset >= this.lastAsked && offset < this.end;
  }

  /** Undefined if retention or compaction has taken it. */
  find(offset: number): Original | undefined {
    this.lastAsked = offset;
    while (!this.current.done && this.current.value.offset < offset)
      this.current = this.records.next();
    const record = this.current.done ? undefined : this.current.value;
    return record?.offset === offset
      ? { key: record.key(), value: record.value(), headers: record.headers() }
      : undefined;
  }
}
