/** Starts the Kafka and Redis that the suites of the `services` project share. */
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { TestProject } from 'vitest/node';
import { installServices, skipOrFail } from './install.js';
import { startKafka } from './kafka.js';
import { startRedis } from './redis.js';

export default async function setUp(project: TestProject) {
  if (skipOrFail(installServices())) return;

  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-services-'));
  const [kafka, redis] = await Promise.all([startKafka(folder), startRedis()]);
  project.provide('services', {
    kafka: kafka.addresses[0],
    secure: kafka.secure,
    redis: redis.url,
  });
  return async () => {
    await Promise.all([kafka.stop(), redis.kill()]);
    fs.rmSync(folder, { recursive: true });
  };
}
