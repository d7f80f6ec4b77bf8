/** How many workers there should be. It is a function of what it is shown, and of the time. */

/** Records that are not processed yet, and all that have been. */
export interface Backlog {
  readonly lag: number;
  readonly processed: number;
}

/** They are kept apart, because a shuffle's record holds many rows. */
export interface Backlogs {
  readonly sources: Backlog;
  readonly shuffles: Backlog;
}

export interface Demand extends Backlogs {
  /** Tasks that are waiting or running. */
  readonly depth: number;
  readonly slots: number;
  readonly workers: number;
}

/** A backlog that would take longer than this to work off calls for another worker. */
const BEHIND_SECONDS = 10;
/** Below this the workers have room to spare. Between the two, nothing changes. */
const CALM_SECONDS = 2;
/** Fewer records than this are no backlog, however slowly they go. */
const LAG_MIN = { sources: 1000, shuffles: 100 };
/** How long it must be behind before each step up, which also lets the last new worker take hold. */
const STEP_UP_MS = 10_000;
/** How long it must be calm before each step down. It doubles whenever a step down had to be undone. */
const STEP_DOWN_MS = 60_000;
const STEP_DOWN_MAX_MS = 3_600_000;
/** The rate is averaged over about this long. */
const RATE_MEMORY_MS = 10_000;

class BacklogClock {
  private rate = 0;
  private last?: { at: number; processed: number };

  constructor(private readonly lagMin: number) {}

  /** How long it would take to work off at the recent rate. */
  seconds({ lag, processed }: Backlog, now: number): number {
    const elapsed = now - (this.last?.at ?? now);
    if (this.last && elapsed > 0) {
      const rate = (1000 * Math.max(0, processed - this.last.processed)) / elapsed;
      this.rate += (rate - this.rate) * Math.min(1, elapsed / RATE_MEMORY_MS);
    }
    this.last = { at: now, processed };
    return lag < this.lagMin ? 0 : lag / this.rate;
  }
}

export class Scaler {
  desired = 0;
  private readonly sources = new BacklogClock(LAG_MIN.sources);
  private readonly shuffles = new BacklogClock(LAG_MIN.shuffles);
  private mood?: { kind: 'behind' | 'calm' | 'steady'; since: number };
  private stepDownMs = STEP_DOWN_MS;
  private steppedDownAt = -Infinity;

  update({ depth, slots, workers, sources, shuffles }: Demand, now: number): number {
    // A new supervisor starts from the workers that are there.
    if (!this.mood) this.desired = Math.min(workers, depth);
    const needed = Math.ceil(depth / slots);
    const seconds = Math.max(
      this.sources.seconds(sources, now),
      this.shuffles.seconds(shuffles, now),
    );
    const kind = seconds > BEHIND_SECONDS ? 'behind' : seconds < CALM_SECONDS ? 'calm' : 'steady';
    if (this.mood?.kind !== kind) this.mood = { kind, since: now };
    const lasted = now - this.mood.since;

    // A step builds on the workers that have really come, so a capped fleet is not asked for ever more.
    const next = Math.min(workers + 1, depth);
    if (needed > this.desired) {
      this.desired = needed;
    } else if (kind === 'behind' && lasted >= STEP_UP_MS && next > this.desired) {
      const undoes = now - this.steppedDownAt < 2 * this.stepDownMs;
      if (undoes) this.stepDownMs = Math.min(2 * this.stepDownMs, STEP_DOWN_MAX_MS);
      this.desired = next;
      this.mood.since = now;
    } else if (kind === 'calm' && lasted >= this.stepDownMs && this.desired > needed) {
      this.desired = Math.min(this.desired - 1, depth);
      this.steppedDownAt = this.mood.since = now;
    }
    return this.desired;
  }
}
