/** Keeps a number of child processes alive. */
import { type ChildProcess, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { Backoff } from '../backoff.js';
import { DRAIN_TIMEOUT_MS, HEARTBEAT_INTERVAL_MS, HEARTBEATS_MISSED_MAX } from '../limits.js';
import type { Logger } from '../telemetry/logger.js';
import type { WorkerUsage } from '../telemetry/reports.js';
import type { FromWorker, ToWorker } from './messages.js';

export interface WorkerCommand {
  readonly module: string;
  readonly env: NodeJS.ProcessEnv;
  readonly execArgv?: readonly string[];
}

export const WORKER_NAME_VARIABLE = 'WEIR_WORKER_NAME';

export const WORKER_TAG_VARIABLE = 'WEIR_WORKER_TAG';

/** Tells a process from earlier ones, whose id it has when a container restarts. */
export const newWorkerTag = (): string => randomBytes(3).toString('hex');

export class PooledWorker {
  usage?: WorkerUsage;
  missedHeartbeats = 0;
  /** It is ending, and takes no more tasks. */
  draining = false;
  /** The pool has asked it to end. */
  dismissed = false;
  readonly exited: Promise<string>;

  constructor(
    /** Stays the same when the process is replaced. */
    readonly name: string,
    readonly child: ChildProcess,
    readonly tag: string,
  ) {
    this.exited = new Promise((resolve) => {
      // Unlike `exit`, `close` comes after the last message.
      child.once('close', (code, signal) => resolve(signal ?? `exit code ${String(code)}`));
      child.on('error', (error) => {
        if (child.pid === undefined) resolve(error.message);
      });
    });
  }

  /** A message to a dying worker is dropped: its death is handled when it comes. */
  send(message: ToWorker): void {
    if (this.child.connected) this.child.send(message, () => {});
  }

  dismiss(): void {
    if (this.dismissed) return;
    this.dismissed = this.draining = true;
    this.send({ kind: 'drain' });
    const deadline = setTimeout(() => this.child.kill('SIGKILL'), DRAIN_TIMEOUT_MS);
    void this.exited.then(() => clearTimeout(deadline));
  }
}

export interface PoolEvents {
  onStart?(worker: PooledWorker): void;
  onMessage?(message: FromWorker): void;
  onExit(worker: PooledWorker, cause: string): void;
}

/** One of the pool's places. It has a process, or waits to start the next. */
interface Place {
  readonly name: string;
  readonly backoff: Backoff;
  worker?: PooledWorker;
  restart?: NodeJS.Timeout;
}

export class WorkerPool {
  readonly live = new Set<PooledWorker>();
  private readonly places: Place[] = [];
  private readonly watchdog = setInterval(() => this.checkHeartbeats(), HEARTBEAT_INTERVAL_MS);

  constructor(
    private readonly command: WorkerCommand,
    private readonly events: PoolEvents,
    private readonly logger: Logger,
  ) {}

  resize(size: number): void {
    for (const { worker, restart } of this.places.splice(size)) {
      clearTimeout(restart);
      worker?.dismiss();
    }
    while (this.places.length < size) {
      const place = { name: String(this.places.length + 1), backoff: new Backoff() };
      this.places.push(place);
      this.start(place);
    }
  }

  private start(place: Place): void {
    const { module, env, execArgv = [] } = this.command;
    const tag = newWorkerTag();
    const child = fork(module, [], {
      env: { ...env, [WORKER_NAME_VARIABLE]: place.name, [WORKER_TAG_VARIABLE]: tag },
      execArgv: [...execArgv, ...process.execArgv],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const worker = (place.worker = new PooledWorker(place.name, child, tag));
    this.live.add(worker);
    this.logger.info({ worker: place.name, workerPid: child.pid }, 'worker started');
    child.on('message', (message: FromWorker) => {
      worker.missedHeartbeats = 0;
      if (message.kind === 'heartbeat') worker.usage = message.usage;
      this.events.onMessage?.(message);
    });
    void worker.exited.then((cause) => {
      this.live.delete(worker);
      place.worker = undefined;
      if (!worker.dismissed) {
        const delayMs = place.backoff.next();
        this.logger.warn({ worker: place.name, cause, delayMs }, 'worker died; starting another');
        place.restart = setTimeout(() => this.start(place), delayMs);
      }
      this.events.onExit(worker, cause);
    });
    this.events.onStart?.(worker);
  }

  /** Counts ticks and not time, so that a laptop waking from sleep kills nobody. */
  private checkHeartbeats(): void {
    for (const worker of this.live) {
      if (++worker.missedHeartbeats !== HEARTBEATS_MISSED_MAX) continue;
      this.logger.error({ worker: worker.name }, 'worker has stopped answering; killing it');
      worker.child.kill('SIGKILL');
    }
  }

  async close(): Promise<void> {
    clearInterval(this.watchdog);
    this.resize(0);
    await Promise.all([...this.live].map(({ exited }) => exited));
  }
}
