import { RATE_WINDOW_MS } from '../limits.js';
import { type Counts, countsOf } from '../telemetry/reports.js';

interface Sample {
  readonly at: number;
  readonly counts: ReadonlyMap<string, Counts>;
}

/** Turns the counts of processors into recent rates. */
export class Rates {
  private readonly samples: Sample[] = [];

  /** `counts` are by processor. */
  note(counts: ReadonlyMap<string, Counts>, at: number): void {
    this.samples.push({ at, counts });
    while (this.samples.length > 1 && this.samples[1].at <= at - RATE_WINDOW_MS)
      this.samples.shift();
  }

  /** Per second, from the oldest sample that has the processor until now. */
  of(processor: string, current: Counts, now: number): Counts | undefined {
    const first = this.samples.find(({ counts }) => counts.has(processor));
    const before = first?.counts.get(processor);
    if (!first || !before || now <= first.at) return undefined;
    return countsOf(
      (name) => (1000 * Math.max(0, current[name] - before[name])) / (now - first.at),
    );
  }
}
