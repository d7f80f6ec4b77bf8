import { pause } from '../../backoff.js';
import { messageOf } from '../../errors.js';
import { QUEUE_TICK_MS } from '../../limits.js';
import type { Logger } from '../../telemetry/logger.js';
import { NewerFormatError } from '../../versions.js';
import { redisFault } from './redis.js';
import type { RedisSettings } from './settings.js';

/** Calls `tick` until the signal. An outage of Redis is logged once when it begins and once when it ends. */
export async function keepTicking(
  tick: () => Promise<void>,
  redis: RedisSettings,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  let failing = false;
  while (!signal.aborted) {
    try {
      await tick();
      if (failing) logger.info('Redis is back');
      failing = false;
    } catch (error) {
      if (error instanceof NewerFormatError) throw error;
      if (!failing)
        logger.warn(
          `running tasks go on, but none can be placed: ${messageOf(redisFault(redis, error))}`,
        );
      failing = true;
    }
    // The jitter keeps workers from taking and returning each other's jobs in step.
    await pause(QUEUE_TICK_MS * (0.5 + Math.random()), signal);
  }
}
