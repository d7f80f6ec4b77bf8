/** The flags of a command that runs a supervisor. */
import { type Command, Option } from 'commander';
import { WeirError } from '../errors.js';
import { WORKERS_MAX } from '../limits.js';
import type { RunMode } from '../supervisor/supervisor.js';
import { type CommonOptions, wholeNumber } from './options.js';

const DEFAULT_HOST = '127.0.0.1';
const DEFAULT_PORT = 9991;

export interface ServiceFlags extends CommonOptions {
  readonly rebuild?: readonly string[];
  readonly workers?: number;
  readonly port?: number;
  readonly host?: string;
}

export interface RunChoices {
  readonly mode: RunMode;
  readonly rebuild: readonly string[];
  readonly workers?: number;
  readonly listen?: { readonly host: string; readonly port: number };
}

export function addServiceOptions(command: Command): Command {
  return command
    .option(
      '--rebuild <name>',
      'start this processor again from its source (repeatable)',
      (name, names?: string[]) => [...(names ?? []), name],
    )
    .option(
      '--workers <n>',
      'worker processes (default: one per core, at most 4)',
      wholeNumber(0, WORKERS_MAX),
    )
    .option(
      '--port <n>',
      `for /metrics, /healthz and /readyz (default: ${DEFAULT_PORT}; 0: any free one)`,
      wholeNumber(0, 65_535),
    )
    .option('--host <address>', `the address to listen on (default: ${DEFAULT_HOST})`)
    .addOption(
      new Option('--log-level <level>', 'the least severe to log')
        .choices(['debug', 'info', 'warn', 'error', 'silent'])
        .env('WEIR_LOG_LEVEL'),
    );
}

/** A run that ends opens no port unless asked. */
export function serviceOptionsOf(
  { rebuild = [], workers, port, host }: ServiceFlags,
  mode: RunMode,
): RunChoices {
  if (workers === 0) {
    throw new WeirError(
      '--workers 0 leaves the tasks to outside workers, which are not supported yet.',
      'Ask for at least one.',
    );
  }
  const listens = mode === 'continuous' || port !== undefined || host !== undefined;
  const listen = listens ? { host: host || DEFAULT_HOST, port: port ?? DEFAULT_PORT } : undefined;
  return { mode, rebuild, workers, listen };
}
