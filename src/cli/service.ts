/** Puts together what `weir run` is: supervisor, workers, server, and the upkeep of log and views. */
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { repeat } from '../backoff.js';
import { Catalog, CatalogWriter } from '../catalog/catalog.js';
import { tasksOf } from '../catalog/deployment.js';
import { DataFolder } from '../data-folder.js';
import { messageOf, WeirError } from '../errors.js';
import { MAINTENANCE_INTERVAL_MS } from '../limits.js';
import type { Log } from '../log/log.js';
import { ViewKeeper } from '../query/view-keeper.js';
import { LocalScheduler } from '../scheduler/local/local-scheduler.js';
import type { Scheduler, SchedulerEvents } from '../scheduler/scheduler.js';
import { type Server, startServer } from '../server/server.js';
import { planChanges } from '../supervisor/changes.js';
import { deploy } from '../supervisor/deploy.js';
import { removeLeftovers } from '../supervisor/leftovers.js';
import { lockDataFolder } from '../supervisor/lock.js';
import { type ProcessorOutcome, Supervisor } from '../supervisor/supervisor.js';
import { createLogger, type Logger } from '../telemetry/logger.js';
import { Metrics } from '../telemetry/metrics.js';
import { hasLog, openLog, type Settings, SETTINGS_VARIABLE } from '../worker/settings.js';
import { planFiles, type PlannedProject, type ProjectFiles } from './project.js';
import type { RunChoices } from './run-options.js';

const DEFAULT_WORKERS_MAX = 4;
const WORKER_FLAGS = [
  // Rows die young, so a small nursery is as fast as the default and needs less memory.
  '--max-semi-space-size=8',
  // Workers keep the cores busy, and V8's helper threads would spin while they wait for each other.
  '--no-parallel-scavenge',
  // With V8's own first limit, every few fetched buffers would set off a full collection.
  '--initial-old-space-size=48',
];

export interface ServiceOptions extends RunChoices {
  readonly files: ProjectFiles;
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
  if (options.workers?.max === 0 && !options.settings.redis) {
    throw new WeirError(
      '--workers 0 leaves the tasks to outside workers, and those need --redis.',
      'Ask for at least one.',
    );
  }
  // With no log yet there are no functions in it, and a mistake need not leave a data folder behind.
  let project = hasLog(options.settings) ? undefined : planFiles(options.files);
  const lock = lockDataFolder(new DataFolder(options.settings));
  try {
    const log = await openLog(options.settings);
    try {
      const catalog = await Catalog.read(log);
      project ??= planFiles(options.files, catalog.functions);
      // Files that would be refused must not cost a running supervisor its place.
      if (options.settings.kafka) planChanges(project, catalog, options.rebuild);
      return await new Service(log, project, options).run();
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
    private readonly project: PlannedProject,
    private readonly options: ServiceOptions,
  ) {
    this.logger = createLogger(options.settings.logLevel);
    this.folder = new DataFolder(options.settings);
  }

  async run(): Promise<ProcessorOutcome[]> {
    const { log, logger, project } = this;
    const { rebuild, listen, settings, workers } = this.options;
    // First, so that a port in use is found out before anything is changed.
    const isReady = (): boolean => this.supervisor?.isReady ?? false;
    this.server =
      listen && (await startServer({ ...listen, registry: this.metrics.registry, isReady }));
    let scheduler: Scheduler | undefined;
    try {
      // Likewise, so that nothing is deployed that cannot then be run.
      scheduler = await this.makeScheduler();
      // They have no tasks yet, and load their code while the topics are made.
      if (!settings.redis && project.processors.length > 0) scheduler.resize(workers?.min ?? 1);
      for (const warning of project.warnings) logger.warn(warning);
      const writer = await CatalogWriter.open(log);
      await deploy(log, writer, project, rebuild, logger);
      await removeLeftovers(log, writer.catalog, this.folder);
      if (project.processors.length === 0)
        logger.warn(
          'no file has a CREATE ... AS SELECT or an INSERT INTO, so there is nothing to run',
        );
      if (this.server)
        logger.info({ url: this.server.url }, 'serving /metrics, /healthz and /readyz');
      return await this.supervise(writer, scheduler);
    } finally {
      if (!this.supervisor) await scheduler?.close();
      this.server?.close();
    }
  }

  private async supervise(
    writer: CatalogWriter,
    scheduler: Scheduler,
  ): Promise<ProcessorOutcome[]> {
    const { log, logger, metrics } = this;
    const { mode, settings, signal, companion } = this.options;
    const { catalog } = writer;
    const usual = Math.min(
      os.availableParallelism(),
      DEFAULT_WORKERS_MAX,
      catalog.active.flatMap(tasksOf).length,
    );
    const workers = this.options.workers ?? { min: usual, max: usual };
    if (workers.max === 0 && settings.redis && scheduler.workers().size === 0)
      logger.info('waiting for `weir worker` to take the tasks');
    const supervisor = new Supervisor({
      log,
      writer,
      scheduler,
      mode,
      workers,
      slots: settings.slots,
      metrics,
      logger,
    });
    this.supervisor = supervisor;
    const views = new ViewKeeper({
      log,
      catalog,
      logger,
      folder: this.folder.views,
      readPosition: (task) => supervisor.board.entry(task)?.progress?.position,
      onPurged: (processor, rows) => metrics.addPurgedFromView(processor, rows),
    });

    const stop = new AbortController();
    const stopping = AbortSignal.any([signal, stop.signal]);
    signal.addEventListener('abort', () =>
      logger.info('stopping: tasks are committing what they have'),
    );
    const chores = [
      views.run(stopping),
      repeat(MAINTENANCE_INTERVAL_MS, stopping, () => this.maintain(stopping)),
      companion?.(log, catalog, this.server?.url, stopping),
    ];
    const choresDone = Promise.all(chores.map(async (chore) => chore));
    choresDone.catch(() => stop.abort());
    try {
      const outcomes = await supervisor.run(stopping).finally(() => stop.abort());
      await choresDone;
      if (mode !== 'continuous') {
        await views.round(signal);
        await this.maintain(signal);
      }
      return outcomes;
    } finally {
      await Promise.allSettled(chores.map(async (chore) => chore));
      views.close();
    }
  }

  private async makeScheduler(): Promise<Scheduler> {
    const { logger } = this;
    const { settings } = this.options;
    const { redis, prefix, slots } = settings;
    const command = {
      module: fileURLToPath(new URL('../worker/main.js', import.meta.url)),
      execArgv: WORKER_FLAGS,
      env: { ...process.env, [SETTINGS_VARIABLE]: JSON.stringify(settings) },
    };
    const events: SchedulerEvents = {
      onReport: (report) => this.supervisor?.receive(report),
      onWorkerDeath: () => this.metrics.addWorkerRestart(),
    };
    if (!redis) return new LocalScheduler(slots, command, events, logger);
    const { QueueScheduler } = await import('../scheduler/queue/queue-scheduler.js');
    return QueueScheduler.connect({ redis, prefix, command, logger }, events);
  }

  private async maintain(signal: AbortSignal): Promise<void> {
    try {
      await this.log.maintain(signal);
    } catch (error) {
      if (!signal.aborted)
        this.logger.warn(`retention and compaction will be tried again: ${messageOf(error)}`);
    }
  }
}
