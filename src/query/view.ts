/** Keeps a view's table in step with its topic and its retention. */
import path from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Catalog } from '../catalog/catalog.js';
import { type Outlet, viewFileName } from '../catalog/deployment.js';
import { ValueError } from '../errors.js';
import { RecordDecoder } from '../formats/records.js';
import { STEP_ENTRIES } from '../limits.js';
import { type RecordCursor, recordsOf } from '../log/cursor.js';
import type { Bounds, Log } from '../log/log.js';
import { readRange } from '../log/read-range.js';
import { NO_TIME } from '../operators/operator.js';
import { isDamaged, removeDatabase } from '../sqlite.js';
import { ProgressFollower } from '../task/writer-marks.js';
import { ViewTable } from './view-table.js';

const PROGRESS_NOTE = 'progress';
const positionNote = (partition: number): string => `position ${partition}`;

export class View {
  readonly table: ViewTable;
  /** Records of outside producers that did not fit the view's columns. */
  unreadable = 0;
  private readonly file: string;
  private readonly decoder: RecordDecoder;
  private watermark = NO_TIME;

  /** A damaged file is made again from the topic. */
  constructor(
    private readonly log: Log,
    private readonly catalog: Catalog,
    folder: string,
    readonly outlet: Outlet,
  ) {
    const { sink } = outlet;
    this.file = path.join(folder, viewFileName(outlet));
    this.decoder = new RecordDecoder(sink);
    try {
      this.table = new ViewTable(this.file, sink);
    } catch (error) {
      if (!isDamaged(error)) throw error;
      removeDatabase(this.file);
      this.table = new ViewTable(this.file, sink);
    }
  }

  /** Rows older than this have expired. With the event clock it is as of the last `catchUp`. */
  cutoff(now: number): number {
    const { retention } = this.outlet.sink;
    if (!retention) return -Infinity;
    return (retention.clock === 'wall' ? now : this.watermark) - retention.millis;
  }

  /** Applies all that was committed before the call. Gives false, and applies nothing, if the view is now another. */
  async catchUp(signal?: AbortSignal): Promise<boolean> {
    const { topic, retention } = this.outlet.sink;
    if (retention?.clock === 'event') await this.followWatermark();
    const bounds = await this.log.bounds(topic);
    // Retention may have taken a record that replaced or deleted a row which the table still has.
    const missedSome = (): boolean =>
      bounds.some(({ start }, partition) => {
        const stored = this.table.note(positionNote(partition))?.[0] as number | undefined;
        return stored !== undefined && stored < start;
      });
    if (missedSome()) this.table.change(() => missedSome() && this.table.clear());

    const ends = await this.endsWithin(bounds);
    if (!ends) return false;
    for (const [partition, end] of ends.entries()) {
      for await (const stretch of readRange(
        this.log,
        { topic, partition, offset: this.position(partition) },
        end,
        signal,
      )) {
        this.table.change(() => {
          // Another process may have come further meanwhile.
          const from = Math.max(stretch.from, this.position(partition));
          if (from >= stretch.next) return;
          for (const record of recordsOf(stretch.batches, from, stretch.next)) this.apply(record);
          this.table.setNote(positionNote(partition), [stretch.next]);
        });
      }
    }
    this.keepIndexes();
    return true;
  }

  keepIndexes(): void {
    const { sink } = this.outlet;
    this.table.setIndexes(sink, this.catalog.indexesOn(sink));
  }

  /** A rebuild notes where the old rows end before it writes to the topic, so the catalog is read after the bounds. */
  private async endsWithin(bounds: readonly Bounds[]): Promise<readonly number[] | undefined> {
    const ends = this.outlet.end ?? bounds.map(({ end }) => end);
    if (ends.every((end, partition) => end <= this.position(partition))) return [];
    await this.catalog.refresh();
    const current = this.catalog.views.find(
      ({ deployment, index }) =>
        deployment.incarnation === this.outlet.deployment.incarnation &&
        index === this.outlet.index,
    );
    const isSame = current && viewFileName(current) === viewFileName(this.outlet);
    return isSame ? (current.end ?? ends) : undefined;
  }

  position(partition: number): number {
    return (this.table.note(positionNote(partition))?.[0] ??
      this.outlet.start?.[partition] ??
      0) as number;
  }

  private async followWatermark(): Promise<void> {
    const saved = this.table.note(PROGRESS_NOTE);
    const follower = new ProgressFollower(this.log, this.outlet, saved && [saved]);
    let moved = false;
    while (await follower.follow(() => true)) moved = true;
    if (moved) this.table.change(() => this.table.setNote(PROGRESS_NOTE, follower.save()));
    this.watermark = follower.marks.watermark;
  }

  private apply(record: RecordCursor): void {
    try {
      const row = this.decoder.decode(record);
      if (record.valueStart < 0) this.table.delete(row);
      else this.table.put(row, record.timestamp);
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.unreadable++;
    }
  }

  /** Deletes the expired rows, in short steps, and says how many there were. */
  async purge(now: number, signal?: AbortSignal): Promise<number> {
    const cutoff = this.cutoff(now);
    let total = 0;
    for (
      let count;
      cutoff > -Infinity &&
      !signal?.aborted &&
      (count = this.table.purge(cutoff, STEP_ENTRIES)) > 0;
    ) {
      total += count;
      await setImmediate();
    }
    return total;
  }

  /** `cause` may show that the file must not be used again. */
  close(cause?: unknown): void {
    this.table.close();
    if (isDamaged(cause)) removeDatabase(this.file);
  }
}
