/** Keeps every view current beside a supervisor, so that a query has little to catch up on. */
import { pause } from '../backoff.js';
import type { Catalog } from '../catalog/catalog.js';
import { type Outlet, type TaskAddress, viewFileName } from '../catalog/deployment.js';
import { messageOf } from '../errors.js';
import type { Log } from '../log/log.js';
import { sourceStagesOf } from '../plan/topology.js';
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
  /** How far a task is known to have read its partition. */
  readPosition(reader: TaskAddress): number | undefined;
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
    const outlets = catalog.views;
    for (const [file, view] of this.views) {
      if (outlets.some(({ deployment }) => deployment === view.outlet.deployment)) continue;
      view.close();
      this.views.delete(file);
    }
    for (const outlet of outlets) {
      const { name } = outlet.deployment;
      const file = viewFileName(outlet);
      try {
        await this.keep(outlet, signal);
      } catch (error) {
        if (signal.aborted) return;
        if (isBusy(error)) continue;
        this.views.get(file)?.close(error);
        this.views.delete(file);
        const fault = messageOf(error);
        if (fault !== this.lastFaults.get(name))
          logger.error({ processor: name }, `could not update the view: ${fault}`);
        this.lastFaults.set(name, fault);
      }
    }
  }

  private async keep(outlet: Outlet, signal: AbortSignal): Promise<void> {
    const { log, catalog, folder } = this.context;
    let view = this.views.get(viewFileName(outlet));
    if (!view) {
      view = new View(log, catalog, folder, outlet);
      view.table.setPatience(PATIENCE_MS);
      this.views.set(viewFileName(outlet), view);
    }
    await view.catchUp(signal);
    const purged = await view.purge(Date.now(), signal);
    if (outlet.sink.retention) this.context.onPurged(outlet.deployment.name, purged);
    // The old version of a view that is being rebuilt needs its part of the topic.
    if (outlet.sink.retention?.clock === 'event' && !outlet.former) await this.trim(view);
  }

  /** The log's own retention goes by the wall clock. Nothing is taken from under a running processor. */
  private async trim(view: View): Promise<void> {
    const { log, catalog } = this.context;
    const { topic } = view.outlet.sink;
    const cutoff = view.cutoff(Date.now());
    if (cutoff === -Infinity) return;
    const readers = catalog.active.flatMap(({ name: processor, plan }) =>
      sourceStagesOf(plan)
        .filter(({ source }) => source.topic === topic)
        .map(({ stage }) => ({ processor, stage })),
    );
    for (const [partition, { start }] of (await log.bounds(topic)).entries()) {
      const offset = Math.min(
        await log.offsetAt({ topic, partition }, cutoff),
        view.position(partition),
        ...readers.map((reader) => this.context.readPosition({ ...reader, partition }) ?? 0),
      );
      if (offset > start) await log.trim({ topic, partition, offset });
    }
  }

  close(): void {
    for (const view of this.views.values()) view.close();
  }
}
