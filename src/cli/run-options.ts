/** The flags of the commands that run until they are stopped. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { WORKERS_MAX } from '../limits.js';
import { DEFAULT_SLOTS } from '../scheduler/scheduler.js';
import type { WorkerRange } from '../supervisor/supervisor.js';
import type { RunMode } from '../supervisor/task-specs.js';
import { type CommonOptions, wholeNumber } from './options.js';

const DEFAULT_HOST = '127.0.0.1';
const DEFAULT_PORT = 9991;
const SLOTS_MAX = 100_000;

export interface ProcessFlags extends CommonOptions {
  readonly port?: number;
  readonly host?: string;
}

export interface DeployFlags {
  readonly rebuild?: readonly string[];
  readonly prune?: boolean;
}

export interface ServiceFlags extends ProcessFlags, DeployFlags {
  readonly workers?: WorkerRange;
}

export interface Listen {
  readonly host: string;
  readonly port: number;
}

export interface RunChoices extends DeployFlags {
  readonly mode: RunMode;
  readonly workers?: WorkerRange;
  readonly listen?: Listen;
}

function workerRange(text: string): WorkerRange {
  const [min, max = min, ...more] = text.split('..').map(wholeNumber(0, WORKERS_MAX));
  if (min <= max && more.length === 0) return { min, max };
  throw new InvalidArgumentError('Expected a count, or a range such as 1..4.');
}

export function addProcessOptions(command: Command, defaultPort: number | 'none'): Command {
  const levels = ['debug', 'info', 'warn', 'error', 'silent'];
  return command
    .option(
      '--slots <n>',
      `how many tasks a worker should have (default: ${DEFAULT_SLOTS})`,
      wholeNumber(1, SLOTS_MAX),
    )
    .option(
      '--port <n>',
      `for /metrics, /healthz and /readyz (default: ${defaultPort}; 0: any free one)`,
      wholeNumber(0, 65_535),
    )
    .option('--host <address>', `the address to listen on (default: ${DEFAULT_HOST})`)
    .addOption(
      new Option('--log-level <level>', 'the least severe to log')
        .choices(levels)
        .env('WEIR_LOG_LEVEL'),
    );
}

export function addDeployOptions(command: Command): Command {
  return command
    .option(
      '--rebuild <name>',
      'start this processor again from its source (repeatable)',
      (name, names?: string[]) => [...(names ?? []), name],
    )
    .option('--prune', 'delete the state and the rows of processors that no file defines');
}

export function addServiceOptions(command: Command): Command {
  return addDeployOptions(addProcessOptions(command, DEFAULT_PORT)).option(
    '--workers <n|min..max>',
    'worker processes; a range follows the demand (default: one per core, at most 4)',
    workerRange,
  );
}

/** Undefined if neither flag is given and it need not listen anyway. */
export function listenOf({ port, host }: ProcessFlags, always: boolean): Listen | undefined {
  const listens = always || port !== undefined || host !== undefined;
  return listens ? { host: host || DEFAULT_HOST, port: port ?? DEFAULT_PORT } : undefined;
}

/** A run that ends opens no port unless asked. */
export function serviceOptionsOf(flags: ServiceFlags, mode: RunMode): RunChoices {
  return {
    mode,
    rebuild: flags.rebuild,
    prune: flags.prune,
    workers: flags.workers,
    listen: listenOf(flags, mode === 'continuous'),
  };
}
