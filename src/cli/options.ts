import { type Command, InvalidArgumentError, Option } from 'commander';
import { WeirError } from '../errors.js';
import type { LogLevel } from '../telemetry/logger.js';
import type { Settings } from '../worker/settings.js';

export const DEFAULT_PROJECT = 'processors';

export interface CommonOptions {
  readonly data: string;
  readonly kafka?: string;
  readonly redis?: string;
  readonly prefix?: string;
  readonly logLevel?: LogLevel;
}

export interface ProjectOption {
  readonly processors?: string;
}

const CLUSTER_OPTIONS = ['kafka', 'redis', 'prefix'] as const;

export function addCommonOptions(command: Command): Command {
  command.addOption(
    new Option('--data <dir>', 'where the log and the state are kept')
      .env('WEIR_DATA')
      .default('.weir'),
  );
  for (const name of CLUSTER_OPTIONS) {
    command.addOption(new Option(`--${name} <value>`).env(`WEIR_${name.toUpperCase()}`).hideHelp());
  }
  return command;
}

export function projectOption(): Option {
  return new Option(
    '--processors <dir>',
    `where to find relations that are not deployed yet (default: ${DEFAULT_PROJECT})`,
  );
}

export function refuseCluster(options: CommonOptions): void {
  const name = CLUSTER_OPTIONS.find((each) => options[each]);
  if (!name) return;
  throw new WeirError(
    `--${name} (or WEIR_${name.toUpperCase()}) is not supported yet: this version runs on its embedded log only.`,
    'Leave it out, and keep environments apart with --data.',
  );
}

export function settingsOf({ data, logLevel = 'info' }: CommonOptions): Settings {
  return { data: data || '.weir', logLevel };
}

export function wholeNumber(lowest: number, highest: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    if (value >= lowest && value <= highest) return value;
    throw new InvalidArgumentError(`Expected a whole number from ${lowest} to ${highest}.`);
  };
}
