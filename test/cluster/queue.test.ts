import { QueueScheduler } from '../../src/scheduler/queue/queue-scheduler.js';
import { schedulerContract } from '../scheduler/contract.js';
import { services, withServices } from '../services/shared.js';

let databases = 0;

withServices('the contract', () => {
  schedulerContract((command, events, logger) => {
    // A database of its own keeps the queue apart, since a prefix would move the embedded log too.
    const redis = { url: `${services.redis}/${++databases}` };
    return QueueScheduler.connect(
      { redis, prefix: '', command: command({ redis }), logger },
      events,
    );
  });
});
