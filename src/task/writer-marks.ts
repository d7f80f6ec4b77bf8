import { type Outlet, PROGRESS, progressTopic } from '../catalog/deployment.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Position } from '../log/log.js';
import { NO_TIME } from '../operators/operator.js';
import { stagesWriting } from '../plan/topology.js';
import type { Row, Value } from '../values/value.js';
import {
  idOf,
  type Mark,
  markFromRow,
  markToRow,
  readSinkMark,
  type SinkMark,
  type TaskNumber,
  tasksIn,
} from './progress.js';

/** The last mark of each task that writes some input. One not yet heard from holds everything. */
export class WriterMarks {
  /** The lowest. */
  watermark = NO_TIME;
  private readonly marks: Map<string, Mark>;

  constructor(writers: readonly TaskNumber[], saved: Value = []) {
    this.marks = new Map(
      writers.map((writer) => [
        idOf(writer),
        { ...writer, watermark: NO_TIME, endedRun: null, primed: false },
      ]),
    );
    for (const row of saved as Row[]) this.apply(markFromRow(row));
  }

  get primed(): boolean {
    return this.all.every(({ primed }) => primed);
  }

  private get all(): Mark[] {
    return [...this.marks.values()];
  }

  haveEnded(run: string): boolean {
    return this.all.every(({ endedRun }) => endedRun === run);
  }

  apply({ stage, task, watermark, endedRun, primed }: Mark): void {
    const id = idOf({ stage, task });
    const last = this.marks.get(id);
    // A task that was added after this reader started counts from when the reader starts again.
    if (!last) return;
    this.marks.set(id, {
      stage,
      task,
      watermark: Math.max(last.watermark, watermark),
      endedRun: endedRun ?? last.endedRun,
      primed: primed || last.primed,
    });
    if (last.watermark === this.watermark)
      this.watermark = Math.min(...this.all.map((mark) => mark.watermark));
  }

  save(): Row {
    return this.all.map(markToRow);
  }
}

/** Follows the marks of the tasks that write a sink, for one of its readers. */
export class ProgressFollower {
  readonly marks: WriterMarks;
  readonly topic: string;
  /** Read and not yet applied, the oldest last. */
  private waiting: (SinkMark & { offset: number })[] = [];
  private next: number;
  private readonly sink: number;

  /** `saved` holds what `save` gave, of this and of other followers. */
  constructor(
    private readonly log: Log,
    { deployment, index }: Outlet,
    saved: readonly Value[] = [],
  ) {
    this.topic = progressTopic(deployment);
    this.sink = index;
    const own = (saved as Row[]).find(([topic, sink]) => topic === this.topic && sink === index);
    this.next = (own?.[2] ?? 0) as number;
    this.marks = new WriterMarks(
      tasksIn(deployment, stagesWriting(deployment.plan, index)),
      own?.[3],
    );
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
        const mark = readSinkMark(record, this.topic);
        if (mark.sink === this.sink) this.waiting.push({ ...mark, offset: record.offset });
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
    return [this.topic, this.sink, this.waiting.at(-1)?.offset ?? this.next, this.marks.save()];
  }
}
