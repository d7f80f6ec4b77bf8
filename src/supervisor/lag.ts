import type { Catalog } from '../catalog/catalog.js';
import { inputTopic } from '../catalog/deployment.js';
import type { Bounds, Log } from '../log/log.js';
import type { TaskStatus } from '../telemetry/metrics.js';

/** A scrape must not wait for a log that is away. */
const ANSWER_WAIT_MS = 1000;

/** Asks the log how far behind tasks are, so that the lag of a stuck task grows too. */
export class LagMeter {
  private readonly asked = new Map<string, Promise<Bounds[] | undefined>>();

  constructor(
    private readonly log: Log,
    private readonly catalog: Catalog,
  ) {}

  async of({ processor, stage, partition, progress }: TaskStatus): Promise<number | undefined> {
    const deployment = this.catalog.deployment(processor);
    if (!deployment || !progress) return undefined;
    const end = (await this.boundsOf(inputTopic(deployment, stage)))?.at(partition)?.end;
    return end === undefined ? undefined : Math.max(0, end - progress.position);
  }

  /** One question per topic serves all its tasks. */
  private boundsOf(topic: string): Promise<Bounds[] | undefined> {
    const known = this.asked.get(topic);
    if (known) return known;
    const asked = new Promise<Bounds[] | undefined>((resolve) => {
      const timer = setTimeout(() => resolve(undefined), ANSWER_WAIT_MS);
      void this.log
        .bounds(topic)
        .catch(() => undefined)
        .then((bounds) => {
          clearTimeout(timer);
          this.asked.delete(topic);
          resolve(bounds);
        });
    });
    this.asked.set(topic, asked);
    return asked;
  }
}
