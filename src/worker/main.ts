/** A supervisor's child process. */
import { DataFolder } from '../data-folder.js';
import { serveSupervisor } from '../scheduler/local-worker.js';
import { createLogger } from '../telemetry/logger.js';
import { openLog, type Settings, SETTINGS_VARIABLE } from './settings.js';
import { TaskHost } from './task-host.js';

// However the supervisor ends, its channel closes. Whatever is uncommitted here is redone later.
process.on('disconnect', () => process.exit(1));
if (!process.connected) process.exit(1);
// Ctrl-C reaches the whole process group, and the supervisor then leads the drain.
process.on('SIGINT', () => {});

const settings = JSON.parse(process.env[SETTINGS_VARIABLE] ?? '') as Settings;
const logger = createLogger(settings.logLevel).child({ worker: process.env.WEIR_WORKER_NAME });
const log = await openLog(settings);
await serveSupervisor(new TaskHost(log, new DataFolder(settings.data).state, logger));
await log.close();
process.exit(0);
