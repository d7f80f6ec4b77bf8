import { FIRST_DAY, LAST_DAY, MILLIS_PER_DAY } from './calendar.js';

/** The offsets of one UTC day. No zone changes its clocks twice within a day. */
interface DayOffsets {
  readonly before: number;
  readonly changeAt: number;
  readonly after: number;
}

const CACHED_DAYS_MAX = 4096;

export function isKnownZone(name: string): boolean {
  try {
    new Intl.DateTimeFormat('en-US', { timeZone: name });
    return true;
  } catch {
    return false;
  }
}

/** Converts between instants and a zone's wall clock, both as milliseconds since 1970. */
export class Zone {
  private readonly format: Intl.DateTimeFormat;
  private readonly days = new Map<number, DayOffsets>();

  constructor(name: string) {
    this.format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  }

  toLocal(instant: number): number {
    if (!Number.isFinite(instant)) return instant;
    const { before, changeAt, after } = this.offsetsOn(Math.floor(instant / MILLIS_PER_DAY));
    return instant + (instant < changeAt ? before : after);
  }

  /**
   * The instant at which the wall clock reads `local`. `repeated` chooses where it does so twice.
   * A reading that the clock skips is taken as if it had not yet changed.
   */
  toInstant(local: number, repeated: 'earlier' | 'later'): number {
    const withOffsetAt = (instant: number): number => local - (this.toLocal(instant) - instant);
    const before = withOffsetAt(local - MILLIS_PER_DAY);
    const after = withOffsetAt(local + MILLIS_PER_DAY);
    if (repeated === 'earlier' && this.toLocal(before) === local) return before;
    return this.toLocal(after) === local ? after : before;
  }

  /** The lowest reading of the wall clock from this instant on, given that clocks go back. */
  lowestLocalFrom(instant: number): number {
    if (!Number.isFinite(instant)) return instant;
    const today = Math.floor(instant / MILLIS_PER_DAY);
    let lowest = this.toLocal(instant);
    for (let day = today; day <= today + 1; day++) {
      const { changeAt, after } = this.offsetsOn(day);
      if (changeAt > instant) lowest = Math.min(lowest, changeAt + after);
    }
    return lowest;
  }

  /** The first instant from which the wall clock never again reads less than `local`. */
  lastReaching(local: number): number {
    return firstWhere(
      local - MILLIS_PER_DAY,
      local + MILLIS_PER_DAY,
      (instant) => this.lowestLocalFrom(instant) >= local,
    );
  }

  private offsetsOn(day: number): DayOffsets {
    let offsets = this.days.get(day);
    if (!offsets) {
      const start = Math.min(Math.max(day, FIRST_DAY), LAST_DAY) * MILLIS_PER_DAY;
      const end = start + MILLIS_PER_DAY;
      const before = this.lookUp(start);
      const after = this.lookUp(end);
      const changeAt =
        before === after ? Infinity : firstWhere(start, end, (at) => this.lookUp(at) !== before);
      offsets = { before, changeAt, after };
      if (this.days.size >= CACHED_DAYS_MAX) this.days.clear();
      this.days.set(day, offsets);
    }
    return offsets;
  }

  private lookUp(instant: number): number {
    const [, sign, hours = '0', minutes = '0', seconds = '0'] =
      /GMT([+-])(\d\d):(\d\d)(?::(\d\d))?/.exec(this.format.format(instant)) ?? [];
    const size = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
    return sign === '-' ? -1000 * size : 1000 * size;
  }
}

/** The first whole number in (low, high] that passes a test which `high` passes. */
function firstWhere(low: number, high: number, test: (value: number) => boolean): number {
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (test(middle)) high = middle;
    else low = middle;
  }
  return high;
}
