import { sliceLength, type WindowSpec } from '../../plan/window-spec.js';
import { Zone } from '../../values/zone.js';

/** Where windows lie. Their bounds are local times, which with no zone are the same as instants. */
export class WindowGrid {
  readonly sizeMs: number;
  readonly advanceMs: number;
  readonly sliceMs: number;
  readonly cumulates: boolean;
  private readonly offsetMs: number;
  private readonly zone?: Zone;

  constructor({ sizeMs, advanceMs, offsetMs, zone, cumulates = false }: WindowSpec) {
    this.cumulates = cumulates;
    this.sizeMs = sizeMs;
    this.advanceMs = advanceMs;
    this.sliceMs = sliceLength(sizeMs, advanceMs);
    this.offsetMs = offsetMs;
    this.zone = zone === undefined ? undefined : new Zone(zone);
  }

  toLocal(time: number): number {
    return this.zone ? this.zone.toLocal(time) : time;
  }

  /** A window is closed if it ends at or before this local time. */
  closedUntil(watermark: number): number {
    return this.zone ? this.zone.lowestLocalFrom(watermark) : watermark;
  }

  /** The lowest watermark that closes the window. */
  closingTime(end: number): number {
    return this.zone ? this.zone.lastReaching(end) : end;
  }

  sliceEnd(local: number): number {
    return nextMultiple(local - this.offsetMs, this.sliceMs) + this.offsetMs;
  }

  firstEndAfter(local: number): number {
    const anEnd = this.offsetMs + this.sizeMs;
    return nextMultiple(local - anEnd, this.advanceMs) + anEnd;
  }

  /** The end of the last window that holds this time. */
  lastEndOf(local: number): number {
    if (this.cumulates) return nextMultiple(local - this.offsetMs, this.sizeMs) + this.offsetMs;
    return this.firstEndAfter(local + this.sizeMs) - this.advanceMs;
  }

  startOf(end: number): number {
    return (this.cumulates ? this.lastEndOf(end - 1) : end) - this.sizeMs;
  }

  /** The end of the first window that holds a row and was open for it. After `lastEndOf`, it is late. */
  firstOpenEnd(local: number, watermark: number): number {
    return this.firstEndAfter(Math.max(local, this.closedUntil(watermark)));
  }
}

/** The lowest multiple of `step` above `value`. */
function nextMultiple(value: number, step: number): number {
  return (Math.floor(value / step) + 1) * step + 0;
}
