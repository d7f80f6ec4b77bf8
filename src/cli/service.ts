/** Puts together what `weir run` is: supervisor, workers, server, and the upkeep of log and views. */
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { pause } from '../backoff.js';
import { type Catalog, CatalogWriter } from '../catalog/catalog.js';
import { tasksOf } from '../catalog/deployment.js';
import { DataFolder } from '../data-folder.js';
import { messageOf } from '../errors.js';
import { MAINTENANCE_INTERVAL_MS } from '../limits.js';
import type { Log } from '../log/log.js';
import type { Project } from '../plan/project.js';
import { ViewKeeper } from '../query/view-keeper.js';
import { LocalScheduler } from '../scheduler/local-scheduler.js';
import type { Scheduler, SchedulerEvents } from '../scheduler/scheduler.js';
import { type Server, startServer } from '../server/server.js';
import { deploy } from '../supervisor/deploy.js';
import { removeLeftovers } from '../supervisor/leftovers.js';
import { lockDataFolder } from '../supervisor/lock.js';
import { type ProcessorOutcome, Supervisor } from '../supervisor/supervisor.js';
import { createLogger, type Logger } from '../telemetry/logger.js';
import { Metrics } from '../telemetry/metrics.js';
import { openLog, type Settings, SETTINGS_VARIABLE } from '../worker/settings.js';
import type { RunChoices } from './run-options.js';

const DEFAULT_WORKERS_MAX = 4;
/** Rows die young, so a small nursery is as fast as the default and needs less memory. */
const WORKER_FLAGS = ['--max-semi-space-size=8'];

export interface ServiceOptions extends RunChoices {
  readonly project: Project;
  readonly settings: Settings;
  readonly signal: AbortSignal;
  /** Runs beside the processors, once they are deployed, until its signal. If it fails, all stops. */
  readonly companion?: (
    log: Log,
    catalog: Catalog,
    url: string | undefined,
    signal: AbortSignal,
  ) => Promise<void>;
}

export async function runService(options: ServiceOptions): Promise<ProcessorOutcome[]> {
  const lock = lockDataFolder(new DataFolder(options.settings.data));
  try {
    const log = await openLog(options.settings);
    try {
      return await new Service(log, options).run();
    } finally {
      await log.close();
    }
  } finally {
    lock.release();
  }
}

class Service {
  private readonly logger: Logger;
  private readonly folder: DataFolder;
  private readonly metrics = new Metrics();
  private supervisor?: Supervisor;
  private server?: Server;

  constructor(
    private readonly log: Log,
    private readonly options: ServiceOptions,
  ) {
    this.logger = createLogger(options.settings.logLevel);
    this.folder = new DataFolder(options.settings.data);
  }

  async run(): Promise<ProcessorOutcome[]> {
    const { log, logger } = this;
    const { project, rebuild, listen } = this.options;
    // First, so that a port in use is found out before anything is changed.
    const isReady = (): boolean => this.supervisor?.isReady ?? false;
    this.server =
      listen && (await startServer({ ...listen, registry: this.metrics.registry, isReady }));
    try {
      for (const warning of project.processors.flatMap(({ warnings }) => warnings))
        logger.warn(warning);
      const writer = await CatalogWriter.open(log);
      await deploy(log, writer, project, rebuild, logger);
      await removeLeftovers(log, writer.catalog, this.folder);
      if (project.processors.length === 0)
        logger.warn('no file has a CREATE ... AS SELECT, so there is nothing to run');
      if (this.server)
        logger.info({ url: this.server.url }, 'serving /metrics, /healthz and /readyz');
      return await this.supervise(writer.catalog);
    } finally {
      this.server?.close();
    }
  }

  private async supervise(catalog: Catalog): Promise<ProcessorOutcome[]> {
    const { log, logger, metrics } = this;
    const { mode, signal, companion } = this.options;
    const supervisor = new Supervisor(
      log,
      catalog,
      mode,
      (events) => this.makeScheduler(catalog, events),
      metrics,
      logger,
    );
    this.supervisor = supervisor;
    const views = new ViewKeeper({
      log,
      catalog,
      logger,
      folder: this.folder.views,
      readPosition: ({ name }, partition) =>
        supervisor.board.entry({ processor: name, stage: 0, partition })?.progress?.position,
      onPurged: (processor, rows) => metrics.addPurgedFromView(processor, rows),
    });

    const stop = new AbortController();
    const stopping = AbortSignal.any([signal, stop.signal]);
    signal.addEventListener('abort', () =>
      logger.info('stopping: tasks are committing what they have'),
    );
    const chores = [
      views.run(stopping),
      this.maintain(stopping),
      companion?.(log, catalog, this.server?.url, stopping),
    ];
    const choresDone = Promise.all(chores.map(async (chore) => chore));
    choresDone.catch(() => stop.abort());
    try {
      const outcomes = await supervisor.run(stopping).finally(() => stop.abort());
      await choresDone;
      if (mode !== 'continuous') {
        await views.round(signal);
        await this.maintainOnce(signal);
      }
      return outcomes;
    } finally {
      await Promise.allSettled(chores.map(async (chore) => chore));
      views.close();
    }
  }

  private makeScheduler(catalog: Catalog, events: SchedulerEvents): Scheduler {
    const { settings, workers } = this.options;
    const count =
      workers ??
      Math.min(
        os.availableParallelism(),
        DEFAULT_WORKERS_MAX,
        catalog.active.flatMap(tasksOf).length,
      );
    const command = {
      module: fileURLToPath(new URL('../worker/main.js', import.meta.url)),
      execArgv: WORKER_FLAGS,
      env: { ...process.env, [SETTINGS_VARIABLE]: JSON.stringify(settings) },
    };
    return new LocalScheduler(count, command, events, this.logger);
  }

  private async maintain(signal: AbortSignal): Promise<void> {
    for (
      await pause(MAINTENANCE_INTERVAL_MS, signal);
      !signal.aborted;
      await pause(MAINTENANCE_INTERVAL_MS, signal)
    ) {
      await this.maintainOnce(signal);
    }
  }

  private async maintainOnce(signal: AbortSignal): Promise<void> {
    try {
      await this.log.maintain(signal);
    } catch (error) {
      if (!signal.aborted)
        this.logger.warn(`retention and compaction will be tried again: ${messageOf(error)}`);
    }
  }
}
