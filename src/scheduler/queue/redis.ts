/** Connections to Redis, and errors that name its address but never its password. */
import { Redis, type RedisOptions } from 'ioredis';
import { messageOf, WeirError } from '../../errors.js';
import { REDIS_TIMEOUT_MS } from '../../limits.js';
import type { RedisSettings } from './settings.js';

const RECONNECT_DELAY_MAX_MS = 1000;

function redisOptions({
  url,
  username,
  password,
  tls,
}: RedisSettings): Omit<RedisOptions, 'replyMapping'> {
  const parsed = new URL(url);
  const host = parsed.hostname.replace(/^\[|\]$/g, '');
  return {
    host,
    port: Number(parsed.port || 6379),
    db: Number(parsed.pathname.slice(1) || 0),
    username: username ?? (decodeURIComponent(parsed.username) || undefined),
    password: password ?? (decodeURIComponent(parsed.password) || undefined),
    tls: tls ?? (parsed.protocol === 'rediss:' ? {} : undefined),
    connectTimeout: REDIS_TIMEOUT_MS,
    retryStrategy: (attempts) => Math.min(100 * attempts, RECONNECT_DELAY_MAX_MS),
  };
}

export function redisFault({ url }: RedisSettings, cause: unknown): WeirError {
  const { hostname, port } = new URL(url);
  const name = `Redis at ${hostname}:${port || 6379}`;
  const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause)
    .replace(/^(?:Stream isn't writeable|Command aborted).*/, 'the connection is lost')
    .replace(/\.$/, '');
  if (/^(?:NOAUTH|WRONGPASS|NOPERM)/.test(reason)) {
    return new WeirError(
      `${name} refused the login: ${reason}.`,
      'Check redis.username and redis.password in the settings file.',
    );
  }
  return new WeirError(
    `${name} cannot be used: ${reason}.`,
    'Check the address, and that Redis is up.',
  );
}

/** BullMQ makes a second connection. Without a listener, ioredis prints that one's faults as stack traces. */
class SharedRedis extends Redis {
  override duplicate: Redis['duplicate'] = (...args) =>
    super.duplicate(...args).on('error', () => {});
}

/** While Redis is away its commands fail at once, so none piles up. It reconnects by itself. */
export async function connectRedis(settings: RedisSettings): Promise<Redis> {
  const redis = new SharedRedis({
    ...redisOptions(settings),
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: null,
    commandTimeout: REDIS_TIMEOUT_MS,
    // After a failover the old socket may be silent, or lead to a replica.
    socketTimeout: 2 * REDIS_TIMEOUT_MS,
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  let firstFault: unknown;
  redis.on('error', (error) => (firstFault ??= error));
  try {
    await redis.connect();
    await redis.ping();
    // ioredis would go on with database 0 if this one does not exist.
    if (redis.options.db) await redis.select(redis.options.db);
  } catch (error) {
    redis.disconnect();
    throw redisFault(settings, firstFault ?? error);
  }
  return redis;
}
