import { DataFolder } from '../data-folder.js';
import { EmbeddedLog } from '../log/embedded/embedded-log.js';
import type { Log } from '../log/log.js';
import type { LogLevel } from '../telemetry/logger.js';

/** What every process of a deployment must agree on. A supervisor hands it to its workers. */
export interface Settings {
  readonly data: string;
  readonly logLevel: LogLevel;
}

export const SETTINGS_VARIABLE = 'WEIR_WORKER_SETTINGS';

export function openLog({ data }: Settings): Promise<Log> {
  return Promise.resolve(new EmbeddedLog(new DataFolder(data).log));
}
