import { type Deployment, PROGRESS, progressTopic } from '../catalog/deployment.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import { NO_TIME } from '../operators/operator.js';
import type { Row, Value } from '../values/value.js';
import { type Mark, readSinkMark, type SinkMark } from './progress.js';

/** The last mark of each task that writes some input. One not yet heard from holds everything. */
export class WriterMarks {
  private readonly watermarks: number[];
  private readonly endedRuns: (string | null)[];

  constructor(tasks: number, saved?: Value) {
    const [watermarks, endedRuns] = (saved ?? [[], []]) as [number[], (string | null)[]];
    this.watermarks = Array.from({ length: tasks }, (_, task) => watermarks[task] ?? NO_TIME);
    this.endedRuns = Array.from({ length: tasks }, (_, task) => endedRuns[task] ?? null);
  }

  get watermark(): number {
    return Math.min(...this.watermarks);
  }

  haveEnded(run: string): boolean {
    return this.endedRuns.every((ended) => ended === run);
  }

  apply({ task, watermark, endedRun }: Mark): void {
    // A task that was added after this reader started counts from when the reader starts again.
    if (task >= this.watermarks.length) return;
    this.watermarks[task] = Math.max(this.watermarks[task], watermark);
    this.endedRuns[task] = endedRun ?? this.endedRuns[task];
  }

  save(): Row {
    return [[...this.watermarks], [...this.endedRuns]];
  }
}

/** Follows the marks of a processor's last stage, for a reader of its sink. */
export class ProgressFollower {
  readonly marks: WriterMarks;
  readonly topic: string;
  /** Read and not yet applied, the oldest last. */
  private waiting: (SinkMark & { offset: number })[] = [];
  private next: number;

  /** `saved` holds what `save` gave, of this and of other followers. */
  constructor(
    private readonly log: Log,
    writer: Deployment,
    saved: readonly Value[] = [],
  ) {
    this.topic = progressTopic(writer);
    const own = (saved as Row[]).find(([topic]) => topic === this.topic);
    this.next = (own?.[1] ?? 0) as number;
    this.marks = new WriterMarks(writer.tasks[writer.tasks.length - 1], own?.[2]);
  }

  /** Where to wait for more. Undefined while marks wait for the sink to be read. */
  get position(): Position | undefined {
    return this.waiting.length > 0
      ? undefined
      : { topic: this.topic, partition: PROGRESS.marks, offset: this.next };
  }

  /** Applies marks in order, as far as `isCovered` allows. Says whether it came any further. */
  async follow(isCovered: (mark: SinkMark) => boolean): Promise<boolean> {
    const { position } = this;
    let moved = false;
    if (position) {
      const { batches, next } = await this.log.read(position);
      for (const record of recordsOf(batches, position.offset)) {
        this.waiting.push({ ...readSinkMark(record, this.topic), offset: record.offset });
      }
      this.waiting.reverse();
      moved = next > this.next;
      this.next = next;
    }
    for (let mark; (mark = this.waiting.at(-1)) && isCovered(mark); this.waiting.pop()) {
      this.marks.apply(mark);
      moved = true;
    }
    return moved;
  }

  save(): Row {
    return [this.topic, this.waiting.at(-1)?.offset ?? this.next, this.marks.save()];
  }
}
