/** Adds up what tasks report of their functions' metrics, and shows it in a registry. */
import type { Metric, Registry } from 'prom-client';
import type { FunctionReading } from './function-meter.js';

type Labels = Readonly<Record<string, string | number>>;

interface Sample {
  readonly metricName?: string;
  readonly labels: Labels;
  readonly value: number;
}

interface Family {
  readonly kind: FunctionReading['kind'];
  /** By their labels. */
  readonly series: Map<string, { readonly labels: Labels; readonly total: FunctionReading }>;
}

/** Functions can change while a supervisor runs, so their names alone set no bound. Further ones are left out. */
const FAMILIES_MAX = 1000;

export class FunctionSeries {
  private readonly families = new Map<string, Family>();

  constructor(private readonly registry: Registry) {}

  /** A gauge has a series per task, since the values of gauges cannot be added up. */
  add(
    task: { readonly processor: string; readonly stage: number; readonly partition: number },
    reading: FunctionReading,
  ): void {
    const family = this.families.get(reading.name) ?? this.register(reading);
    if (family?.kind !== reading.kind) return;
    const place = reading.kind === 'gauge' && { stage: task.stage + 1, partition: task.partition };
    const labels = { processor: task.processor, function: reading.function, ...place };
    const id = JSON.stringify(labels);
    const before = family.series.get(id)?.total;
    const goesOn =
      before && reading.kind !== 'gauge' && before.buckets.join() === reading.buckets.join();
    const total = goesOn
      ? {
          ...reading,
          value: before.value + reading.value,
          counts: reading.counts.map((count, bucket) => count + before.counts[bucket]),
        }
      : reading;
    family.series.set(id, { labels, total });
  }

  /** prom-client's histogram takes only single observations, so this gives the registry its samples directly. */
  private register({ name: own, help, kind }: FunctionReading): Family | undefined {
    if (this.families.size >= FAMILIES_MAX) return undefined;
    const name = `weir_function_${own}`;
    const family: Family = { kind, series: new Map() };
    const get = (): object => ({
      name,
      help,
      type: kind,
      values: [...family.series.values()].flatMap(({ labels, total }) =>
        samplesOf(name, labels, total),
      ),
    });
    this.registry.registerMetric({ name, get } as unknown as Metric);
    this.families.set(own, family);
    return family;
  }
}

function samplesOf(
  name: string,
  labels: Labels,
  { kind, value, buckets, counts }: FunctionReading,
): Sample[] {
  if (kind !== 'histogram') return [{ labels, value }];
  let count = 0;
  return [
    ...counts.map((own, bucket) => ({
      metricName: `${name}_bucket`,
      labels: { le: buckets.at(bucket) ?? '+Inf', ...labels },
      value: (count += own),
    })),
    { metricName: `${name}_sum`, labels, value },
    { metricName: `${name}_count`, labels, value: count },
  ];
}
