import { expect, onTestFinished, test } from 'vitest';
import { Board } from '../../src/scheduler/queue/board.js';
import { QueueScheduler } from '../../src/scheduler/queue/queue-scheduler.js';
import { connectRedis } from '../../src/scheduler/queue/redis.js';
import { schedulerContract } from '../scheduler/contract.js';
import { newPrefix, services, withServices } from '../services/shared.js';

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

withServices('the board', () => {
  test('is left to the supervisor that started last', async () => {
    const redis = await connectRedis({ url: services.redis });
    onTestFinished(() => redis.disconnect());
    const board = new Board(redis, newPrefix());
    const leads = [];
    for (const startedAt of [1, 2, 1, 2]) leads.push(await board.lead(startedAt));
    expect(leads).toEqual([true, true, false, true]);
  });
});
