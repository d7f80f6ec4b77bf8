/** The metrics that users' functions keep in one task, until its next report takes them. */
import { FUNCTION_METRICS_MAX } from '../limits.js';

export interface FunctionReading {
  readonly function: string;
  readonly name: string;
  readonly help: string;
  readonly kind: 'counter' | 'gauge' | 'histogram';
  readonly buckets: readonly number[];
  /** A gauge's value, or what has been added since the last report. */
  value: number;
  /** Observations since then: per bucket, and last those above all. */
  counts: number[];
}

const USUAL_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const BUCKETS_MAX = 64;
const HELP_LENGTH_MAX = 500;

interface Metrics {
  counter(name: string, help?: string): { inc(amount?: number): void };
  gauge(name: string, help?: string): { set(value: number): void };
  histogram(
    name: string,
    help?: string,
    buckets?: readonly number[],
  ): { observe(value: number): void };
}

function finite(value: number, lowest = -Infinity): number {
  if (Number.isFinite(value) && value >= lowest) return value;
  throw new Error(`a metric cannot take ${String(value)}`);
}

export class FunctionMeter {
  private readonly readings: FunctionReading[] = [];

  /** Its methods throw at the function that misuses them. */
  metricsOf(owner: string): Metrics {
    return {
      counter: (name, help) => {
        const reading = this.register(
          owner,
          'counter',
          /_total$/.test(name) ? name : `${name}_total`,
          help,
        );
        return { inc: (amount = 1) => void (reading.value += finite(amount, 0)) };
      },
      gauge: (name, help) => {
        const reading = this.register(owner, 'gauge', name, help);
        return { set: (value) => void (reading.value = finite(value)) };
      },
      histogram: (name, help, buckets = USUAL_BUCKETS) => {
        const isRising = buckets.every(
          (bound, place) => finite(bound) > (buckets[place - 1] ?? -Infinity),
        );
        if (!isRising || buckets.length > BUCKETS_MAX)
          throw new Error(`a histogram takes up to ${BUCKETS_MAX} buckets, in rising order`);
        const reading = this.register(owner, 'histogram', name, help, [...buckets]);
        return {
          observe(value) {
            reading.value += finite(value);
            reading.counts[reading.buckets.filter((bound) => bound < value).length]++;
          },
        };
      },
    };
  }

  take(): FunctionReading[] {
    return this.readings.map((reading) => {
      const taken = { ...reading };
      if (reading.kind !== 'gauge')
        Object.assign(reading, { value: 0, counts: reading.counts.map(() => 0) });
      return taken;
    });
  }

  private register(
    owner: string,
    kind: FunctionReading['kind'],
    name: string,
    help?: unknown,
    buckets: number[] = [],
  ): FunctionReading {
    if (
      typeof name !== 'string' ||
      !/^[a-z]\w{0,99}$/i.test(name) ||
      (kind !== 'counter' && /_(?:total|sum|count|bucket)$/.test(name))
    ) {
      throw new Error(
        "a metric's name has up to 100 ASCII letters, digits and underscores, and does not end in _total, _sum, _count or _bucket",
      );
    }
    const namesakes = this.readings.filter((reading) => reading.name === name);
    if (namesakes.some((other) => other.kind !== kind))
      throw new Error(`the metric ${name} is already of another kind`);
    const known = namesakes.find((other) => other.function === owner);
    if (known) return known;
    if (
      this.readings.filter((reading) => reading.function === owner).length >= FUNCTION_METRICS_MAX
    ) {
      throw new Error(`a function may have at most ${FUNCTION_METRICS_MAX} metrics`);
    }
    const counts = kind === 'histogram' ? [...buckets, Infinity].map(() => 0) : [];
    const text =
      typeof help === 'string' && help
        ? help.slice(0, HELP_LENGTH_MAX)
        : "Kept by a user's function.";
    const reading = { function: owner, name, help: text, kind, buckets, value: 0, counts };
    this.readings.push(reading);
    return reading;
  }
}
