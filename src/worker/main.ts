/** A supervisor's child process. */
import { messageOf, WeirError } from '../errors.js';
import { serveSupervisor } from '../scheduler/local/local-worker.js';
import { attachToParent } from '../scheduler/parent.js';
import { WORKER_NAME_VARIABLE } from '../scheduler/worker-pool.js';
import { createLogger } from '../telemetry/logger.js';
import { type Settings, SETTINGS_VARIABLE } from './settings.js';
import { Worker } from './worker.js';

const drain = attachToParent();
const settings = JSON.parse(process.env[SETTINGS_VARIABLE] ?? '') as Settings;
const logger = createLogger(settings.logLevel).child({ worker: process.env[WORKER_NAME_VARIABLE] });
try {
  const opening = Worker.open(settings, logger);
  if (settings.redis) await (await opening).serveQueue(settings.redis, drain);
  else
    await serveSupervisor(
      opening.then(({ host }) => host),
      drain,
    );
  await (await opening).log.close();
  process.exit(0);
} catch (error) {
  logger.error(error instanceof WeirError ? {} : { err: error }, messageOf(error));
  process.exit(1);
}
