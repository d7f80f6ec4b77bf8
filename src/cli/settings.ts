/** Flags, then the environment, then the settings file. */
import fs from 'node:fs';
import { quote, WeirError } from '../errors.js';
import { type KafkaSettings, parseAddress } from '../log/kafka/settings.js';
import type { RedisSettings } from '../scheduler/queue/settings.js';
import { DEFAULT_SLOTS } from '../scheduler/scheduler.js';
import type { Settings } from '../worker/settings.js';
import { type CommonOptions, DEFAULT_DATA, DEFAULT_SETTINGS_FILE } from './options.js';
import type { FileSettings } from './settings-file.js';

export async function settingsOf(options: CommonOptions): Promise<Settings> {
  const path = options.settings || (fs.existsSync(DEFAULT_SETTINGS_FILE) && DEFAULT_SETTINGS_FILE);
  const file: FileSettings = path
    ? await (await import('./settings-file.js')).readSettingsFile(path)
    : {};
  const prefix = options.prefix ?? file.prefix ?? '';
  if (!/^[\w.-]{0,64}$/.test(prefix)) {
    throw new WeirError(
      `The prefix ${quote(prefix)} cannot be used.`,
      'It may have up to 64 ASCII letters, digits, dots, hyphens and underscores.',
    );
  }
  const kafka = kafkaOf(options.kafka, file.kafka);
  const redis = redisOf(options.redis, file.redis);
  if (redis && !kafka) {
    throw new WeirError(
      '--redis needs --kafka, since workers on a queue must all reach the log.',
      'Give both, or neither.',
    );
  }
  const { data, slots = DEFAULT_SLOTS, logLevel = 'info' } = options;
  return { data: data || DEFAULT_DATA, prefix, kafka, redis, slots, logLevel };
}

function kafkaOf(flag: string | undefined, file: FileSettings['kafka']): KafkaSettings | undefined {
  const brokers = (flag ? flag.split(',') : (file?.brokers ?? [])).map((broker) => broker.trim());
  if (brokers.length === 0 && file) {
    throw new WeirError(
      'The settings file has a kafka section, but no brokers are named.',
      'Give --kafka, or kafka.brokers in the file.',
    );
  }
  // The text is not shown, since someone may have put a password into it.
  const odd = brokers.findIndex((broker) => !parseAddress(broker));
  if (odd >= 0)
    throw new WeirError(
      `Kafka broker ${odd + 1} is not HOST:PORT.`,
      'Write it as localhost:9092, with commas between several.',
    );
  return brokers.length > 0 ? { ...file, brokers } : undefined;
}

function redisOf(flag: string | undefined, file: FileSettings['redis']): RedisSettings | undefined {
  const url = flag || file?.url;
  if (!url && file)
    throw new WeirError(
      'The settings file has a redis section, but no address is given.',
      'Give --redis, or redis.url in the file.',
    );
  if (!url) return undefined;
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  const escapesWell = !/%(?![\da-f]{2})/i.test(url);
  if (
    parsed &&
    /^rediss?:$/.test(parsed.protocol) &&
    parsed.hostname &&
    /^\/?\d*$/.test(parsed.pathname) &&
    !parsed.search &&
    escapesWell
  ) {
    return { ...file, url };
  }
  throw new WeirError(
    'The address of Redis is not a URL that Weir can use.',
    'Write redis://HOST:PORT or redis://HOST:PORT/DATABASE, with rediss:// for TLS.',
  );
}
