import fs from 'node:fs';
import path from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { settingsOf } from '../../src/cli/settings.js';
import { messageOf } from '../../src/errors.js';
import { scratchFolder } from '../support/scratch.js';

afterEach(() => vi.unstubAllEnvs());

function read(text: string | Buffer, flags = {}) {
  const folder = scratchFolder();
  fs.writeFileSync(path.join(folder, 'password.txt'), 'from a file\r\n');
  fs.writeFileSync(path.join(folder, 'weir.yaml'), text);
  return settingsOf({ settings: path.join(folder, 'weir.yaml'), ...flags });
}

const FULL = `prefix: staging.
kafka:
  brokers: [a:1, '[::1]:2']
  tls: true
  sasl: { mechanism: SCRAM-SHA-512, username: weir, password: { env: KAFKA_PASSWORD } }
  compression: lz4
redis:
  url: rediss://cache/2
  password: { file: password.txt }
`;

test.each([
  ['as it is', FULL],
  ['with a comment and bare CRs', `# a note\n${FULL}`.replaceAll('\n', '\r')],
  ['in UTF-16 with CRLF', Buffer.from(`\ufeff${FULL.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('secrets come from the environment and from files (%s)', async (_, text) => {
  vi.stubEnv('KAFKA_PASSWORD', 'from the environment');
  expect(await read(text)).toMatchObject({
    prefix: 'staging.',
    kafka: {
      brokers: ['a:1', '[::1]:2'],
      tls: {},
      sasl: { mechanism: 'scram-sha-512', password: 'from the environment' },
      compression: 'lz4',
    },
    redis: { url: 'rediss://cache/2', password: 'from a file' },
  });
  expect(await read(text, { kafka: 'b:3', prefix: '' })).toMatchObject({
    prefix: '',
    kafka: { brokers: ['b:3'], compression: 'lz4' },
  });
});

test.each([
  [
    'kafka:\n  brokers: a:1\n  sasl: { mechanism: plain, username: u, password: hunter2 }',
    {},
    'weir.yaml:3: kafka.sasl.password: write { env: NAME }',
  ],
  [
    'kafka:\n  sasl: { mechanism: plain, username: { env: UNSET_NAME }, password: { file: password.txt } }',
    {},
    'UNSET_NAME is not set',
  ],
  ['redis:\n  password: { file: missing }', {}, 'missing: there is no such file'],
  ['kafka:\n  broker: a:1', {}, 'weir.yaml:2: kafka.broker: there is no such setting'],
  ['kafka:\n  compression: zstd', {}, 'kafka.compression'],
  ['kafka:\n  tls: true', {}, 'no brokers are named'],
  ['a: "hunter2\nb: [', {}, 'malformed YAML'],
  ['', { kafka: 'u:hunter2@host' }, 'Kafka broker 1 is not HOST:PORT'],
  ['', { kafka: 'a:1', redis: 'http://u:hunter2@host' }, 'Write redis://HOST:PORT'],
  ['', { redis: 'redis://host' }, '--redis needs --kafka'],
  ['', { prefix: '../up' }, 'cannot be used'],
])('a mistake is named, and no secret is shown (%#)', async (text, flags, expected) => {
  const message = await read(text, flags).then(() => 'no mistake', messageOf);
  expect(message).toContain(expected);
  expect(message).not.toContain('hunter2');
});
