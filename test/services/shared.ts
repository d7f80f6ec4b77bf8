/** The shared Kafka and Redis. Each test keeps to a prefix of its own. */
import { randomBytes } from 'node:crypto';
import kafkajs from 'kafkajs';
import { describe, inject, onTestFinished } from 'vitest';
import { KafkaLog } from '../../src/log/kafka/kafka-log.js';
import type { KafkaSettings } from '../../src/log/kafka/settings.js';

export const services = inject('services') as {
  kafka: string;
  secure: { address: string; ca: string };
  redis: string;
};

export const withServices = describe.skipIf(!services);

export const newPrefix = () => `t${randomBytes(4).toString('hex')}.`;

export async function connect(prefix: string, settings: Partial<KafkaSettings> = {}) {
  const log = await KafkaLog.connect({ brokers: [services.kafka], ...settings }, prefix);
  onTestFinished(() => log.close());
  return log;
}

/** kafkajs as it is, in the role of someone else's client. */
export const outsider = () =>
  new kafkajs.Kafka({
    brokers: [services.kafka],
    logLevel: kafkajs.logLevel.NOTHING,
    retry: { retries: 20, initialRetryTime: 20 },
  });

export async function outsideAdmin() {
  const admin = outsider().admin();
  await admin.connect();
  onTestFinished(() => admin.disconnect());
  return admin;
}
