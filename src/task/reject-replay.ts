/** Sends a processor's rejected records through it again, each once. */
import type { Deployment } from '../catalog/deployment.js';
import { BATCH, BatchBuilder, bytesOf, encodeHeaders, sealBatch, writeLong } from '../log/batch.js';
import { type RecordCursor, recordsOf } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { REJECTS_TOPIC } from '../plan/topics.js';
import { REJECT_REASONS, type RejectReason } from '../telemetry/reports.js';
import { checkRejectVersions, replayTag } from './rejects.js';

type Encoding = 'utf8' | 'base64';

/** A row of sys.rejects, as far as a replay needs it. */
export interface StoredReject {
  readonly reason: RejectReason;
  readonly replayable: boolean;
  readonly source_offset: number;
  readonly source_timestamp: number;
  readonly key: string | null;
  readonly key_encoding: Encoding;
  readonly value: string | null;
  readonly value_encoding: Encoding;
  readonly headers: readonly { name: string; value: string | null; encoding: Encoding }[];
}

/** Undefined unless its tag passes the test. */
export function storedRejectOf(
  record: RecordCursor,
  isOwn: (tag: string) => boolean,
): StoredReject | undefined {
  return isOwn(String(record.headers().at(0)?.value))
    ? (JSON.parse(String(record.value())) as StoredReject)
    : undefined;
}

/** A batch of one record, at the offset that it had. */
function batchOf(reject: StoredReject): Buffer {
  const decode = (text: string | null, encoding: Encoding): Buffer | null =>
    text === null ? null : Buffer.from(text, encoding);
  const [key, value] = [
    decode(reject.key, reject.key_encoding),
    decode(reject.value, reject.value_encoding),
  ];
  const headers = reject.headers.map((each) => ({
    name: each.name,
    value: decode(each.value, each.encoding),
  }));
  const builder = new BatchBuilder();
  builder.add(
    reject.source_timestamp,
    key && bytesOf(key),
    value && bytesOf(value),
    encodeHeaders(headers),
  );
  const batch = builder.take();
  writeLong(batch, BATCH.baseOffset, reject.source_offset);
  return sealBatch(batch);
}

export class RejectReplay {
  private readonly tag: string;
  /** Per reason, where in the rejects topic it must get to. */
  private readonly wanted: readonly number[];

  constructor(
    private readonly log: Log,
    deployment: Deployment,
    source: number,
    partition: number,
    /** Per reason, how far it has come. It is saved with the task's position. */
    public reached: readonly number[],
  ) {
    this.tag = replayTag(deployment, source, partition);
    this.wanted = REJECT_REASONS.map((reason) => deployment.replays?.[reason] ?? 0);
  }

  private get offset(): number {
    return Math.min(
      ...this.wanted.map((end, place) =>
        this.reached[place] < end ? this.reached[place] : Infinity,
      ),
    );
  }

  get isDue(): boolean {
    return this.offset < Infinity;
  }

  /** The records that one read brings, in the order of their offsets. */
  async next(): Promise<Buffer[]> {
    const { reached, wanted, offset } = this;
    const { batches, next } = await this.log.read({ topic: REJECTS_TOPIC, partition: 0, offset });
    checkRejectVersions(batches);
    const due: StoredReject[] = [];
    for (const record of recordsOf(batches, offset, next)) {
      const reject = storedRejectOf(record, (tag) => tag === this.tag);
      if (!reject?.replayable) continue;
      const place = REJECT_REASONS.indexOf(reject.reason);
      if (record.offset >= reached[place] && record.offset < wanted[place]) due.push(reject);
    }
    this.reached = reached.map((old, place) => Math.max(old, Math.min(next, wanted[place])));
    return due.sort((a, b) => a.source_offset - b.source_offset).map(batchOf);
  }
}
