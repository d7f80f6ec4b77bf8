import fs from 'node:fs';
import { DataFolder } from '../data-folder.js';
import { EmbeddedLog } from '../log/embedded/embedded-log.js';
import type { KafkaSettings } from '../log/kafka/settings.js';
import type { Log } from '../log/log.js';
import type { RedisSettings } from '../scheduler/queue/settings.js';
import type { LogLevel } from '../telemetry/logger.js';

/** What every process of a deployment must agree on. It holds secrets, and is never logged. */
export interface Settings {
  readonly data: string;
  readonly prefix: string;
  readonly kafka?: KafkaSettings;
  readonly redis?: RedisSettings;
  readonly slots: number;
  readonly logLevel: LogLevel;
}

/** How a supervisor hands the settings to its own workers. */
export const SETTINGS_VARIABLE = 'WEIR_WORKER_SETTINGS';

/** Whether `openLog` would find something, and not make a data folder. */
export function hasLog(settings: Settings): boolean {
  return settings.kafka !== undefined || fs.existsSync(new DataFolder(settings).log);
}

export async function openLog(settings: Settings): Promise<Log> {
  if (!settings.kafka) return new EmbeddedLog(new DataFolder(settings).log);
  const { KafkaLog } = await import('../log/kafka/kafka-log.js');
  return KafkaLog.connect(settings.kafka, settings.prefix);
}
