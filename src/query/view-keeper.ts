/** Keeps every view current beside a supervisor, so that a query has little to catch up on. */
import { pause } from '../backoff.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Deployment } from '../catalog/deployment.js';
import { messageOf } from '../errors.js';
import type { Log } from '../log/log.js';
import { isBusy } from '../sqlite.js';
import type { Logger } from '../telemetry/logger.js';
import { View } from './view.js';

const INTERVAL_MS = 500;
/** If a query is catching up, the keeper leaves the view to it. */
const PATIENCE_MS = 20;

export interface KeeperContext {
  readonly log: Log;
  readonly catalog: Catalog;
  readonly folder: string;
  readonly logger: Logger;
  /** How far a processor is known to have read a partition of its source. */
  readPosition(reader: Deployment, partition: number): number | undefined;
  onPurged(processor: string, rows: number): void;
}

export class ViewKeeper {
  private readonly views = new Map<string, View>();
  private readonly lastFaults = new Map<string, string>();

  constructor(private readonly context: KeeperContext) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.round(signal);
      await pause(INTERVAL_MS, signal);
    }
  }

  /** A view that cannot be kept is logged, and tried again in the next round. */
  async round(signal: AbortSignal): Promise<void> {
    const { catalog, logger } = this.context;
    for (const deployment of catalog.deployments.filter(({ plan }) => plan.sink.kind === 'view')) {
      const { name, incarnation } = deployment;
      try {
        await this.keep(deployment, signal);
      } catch (error) {
        if (signal.aborted) return;
        if (isBusy(error)) continue;
        this.views.get(incarnation)?.close(error);
        this.views.delete(incarnation);
        const fault = messageOf(error);
        if (fault !== this.lastFaults.get(name))
          logger.error({ processor: name }, `could not update the view: ${fault}`);
        this.lastFaults.set(name, fault);
      }
    }
  }

  private async keep(deployment: Deployment, signal: AbortSignal): Promise<void> {
    const { log, folder } = this.context;
    let view = this.views.get(deployment.incarnation);
    if (!view) {
      view = new View(log, folder, deployment);
      view.table.setPatience(PATIENCE_MS);
      this.views.set(deployment.incarnation, view);
    }
    await view.catchUp(signal);
    const purged = await view.purge(Date.now(), signal);
    if (deployment.plan.sink.retention) this.context.onPurged(deployment.name, purged);
    if (deployment.plan.sink.retention?.clock === 'event') await this.trim(view);
  }

  /** The log's own retention goes by the wall clock. Nothing is taken from under a running processor. */
  private async trim(view: View): Promise<void> {
    const { log, catalog } = this.context;
    const { topic } = view.deployment.plan.sink;
    const cutoff = view.cutoff(Date.now());
    if (cutoff === -Infinity) return;
    const readers = catalog.active.filter(({ plan }) => plan.source.topic === topic);
    for (const [partition, { start }] of (await log.bounds(topic)).entries()) {
      const offset = Math.min(
        await log.offsetAt({ topic, partition }, cutoff),
        view.position(partition),
        ...readers.map((reader) => this.context.readPosition(reader, partition) ?? 0),
      );
      if (offset > start) await log.trim({ topic, partition, offset });
    }
  }

  close(): void {
    for (const view of this.views.values()) view.close();
  }
}
