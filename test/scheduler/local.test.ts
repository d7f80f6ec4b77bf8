import { LocalScheduler } from '../../src/scheduler/local/local-scheduler.js';
import { schedulerContract } from './contract.js';

schedulerContract((command, events, logger) => new LocalScheduler(2, command(), events, logger));
