/** Keeps a number of child processes alive. */
import { type ChildProcess, fork } from 'node:child_process';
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

export class PooledWorker {
  usage?: WorkerUsage;
  missedHeartbeats = 0;
  draining = false;
  readonly exited: Promise<string>;

  constructor(
    /** Stays the same when the process is replaced. */
    readonly name: string,
    readonly child: ChildProcess,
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
}

export interface PoolEvents {
  onStart(worker: PooledWorker): void;
  onMessage(worker: PooledWorker, message: FromWorker): void;
  /** Not called for workers that end because the pool closes. */
  onDeath(worker: PooledWorker, cause: string): void;
}

export class WorkerPool {
  readonly live = new Set<PooledWorker>();
  private readonly restarts = new Set<NodeJS.Timeout>();
  private readonly watchdog = setInterval(() => this.checkHeartbeats(), HEARTBEAT_INTERVAL_MS);
  private size = 0;
  private closing = false;

  constructor(
    private readonly command: WorkerCommand,
    private readonly events: PoolEvents,
    private readonly logger: Logger,
  ) {}

  growTo(size: number): void {
    while (this.size < size) this.start(String(++this.size), new Backoff());
  }

  private start(name: string, backoff: Backoff): void {
    const { module, env, execArgv = [] } = this.command;
    const child = fork(module, [], {
      env: { ...env, WEIR_WORKER_NAME: name },
      execArgv: [...execArgv, ...process.execArgv],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const worker = new PooledWorker(name, child);
    this.live.add(worker);
    this.logger.info({ worker: name, workerPid: child.pid }, 'worker started');
    child.on('message', (message: FromWorker) => {
      worker.missedHeartbeats = 0;
      if (message.kind === 'heartbeat') worker.usage = message.usage;
      this.events.onMessage(worker, message);
    });
    void worker.exited.then((cause) => {
      this.live.delete(worker);
      if (this.closing) return;
      const delayMs = backoff.next();
      this.logger.warn({ worker: name, cause, delayMs }, 'worker died; starting another');
      const timer = setTimeout(() => {
        this.restarts.delete(timer);
        this.start(name, backoff);
      }, delayMs);
      this.restarts.add(timer);
      this.events.onDeath(worker, cause);
    });
    this.events.onStart(worker);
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
    this.closing = true;
    clearInterval(this.watchdog);
    for (const timer of this.restarts) clearTimeout(timer);
    const deadline = setTimeout(() => {
      for (const { child } of this.live) child.kill('SIGKILL');
    }, DRAIN_TIMEOUT_MS);
    for (const worker of this.live) worker.send({ kind: 'drain' });
    await Promise.all([...this.live].map(({ exited }) => exited));
    clearTimeout(deadline);
  }
}
