import type { Catalog } from '../catalog/catalog.js';
import { inputTopic } from '../catalog/deployment.js';
import type { Bounds, Log } from '../log/log.js';
import { sourceOf } from '../plan/stages.js';
import type { Backlogs } from '../scheduler/scaler.js';
import type { TaskStatus } from '../telemetry/metrics.js';
import type { TaskEntry } from './task-board.js';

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

  async backlogsOf(tasks: readonly TaskEntry[]): Promise<Backlogs> {
    const readsSource = ({ processor, stage }: TaskEntry): boolean => {
      const deployed = this.catalog.deployment(processor)?.plan.stages.at(stage);
      return deployed !== undefined && sourceOf(deployed) !== undefined;
    };
    const backlogOf = async (
      some: readonly TaskEntry[],
      processedBy: (task: TaskEntry) => number,
    ): Promise<Backlogs['sources']> => {
      const lags = await Promise.all(
        some.filter(({ state }) => state === 'running').map((task) => this.of(task)),
      );
      return {
        lag: lags.reduce<number>((sum, lag) => sum + (lag ?? 0), 0),
        processed: some.reduce((sum, task) => sum + processedBy(task), 0),
      };
    };
    return {
      sources: await backlogOf(tasks.filter(readsSource), ({ counts }) => counts.recordsIn),
      shuffles: await backlogOf(
        tasks.filter((task) => !readsSource(task)),
        ({ progress }) => progress?.position ?? 0,
      ),
    };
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
