import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { until } from '../support/until.js';
import { KAFKA_JARS } from './install.js';
import { freePort, Service } from './service.js';

export const run = promisify(execFile);

export const SECRET = 'not-a-real-secret';

/** The quick compiler and the plain collector start soonest on few cores. */
const QUICK_JAVA = ['java', '-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

const JAVA_OPTIONS = [
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info',
  '-cp',
  KAFKA_JARS.classpath,
];

export function javaCommand(mainClass: string, ...args: string[]) {
  return [...QUICK_JAVA, ...JAVA_OPTIONS, mainClass, ...args];
}

export function runJava(mainClass: string, ...args: string[]) {
  const [command, ...rest] = javaCommand(mainClass, ...args);
  return run(command, rest);
}

/** A listener with TLS and SASL, for the user `weir`. */
async function secureListener(folder: string) {
  const [key, ca, keystore] = ['key.pem', 'ca.pem', 'keystore.pem'].map((name) =>
    path.join(folder, name),
  );
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await run('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-days',
    '2',
    '-keyout',
    key,
    '-out',
    ca,
    ...subject,
  ]);
  fs.writeFileSync(keystore, fs.readFileSync(key, 'utf8') + fs.readFileSync(ca, 'utf8'));
  const scram = 'org.apache.kafka.common.security.scram.ScramLoginModule required;';
  return {
    ca,
    properties: {
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.location': keystore,
      'listener.name.sasl_ssl.sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
      'listener.name.sasl_ssl.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_weir="${SECRET}";`,
      'listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config': scram,
      'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': scram,
    },
  };
}

/** Each node is a broker and a controller. A single one also gets a secure listener. */
export async function startKafka(folder: string, count = 1, java = QUICK_JAVA) {
  const ports: Record<'plain' | 'controller' | 'secure', number>[] = [];
  for (let i = 0; i < count; i++)
    ports.push({ plain: await freePort(), controller: await freePort(), secure: await freePort() });
  const secure = count === 1 ? await secureListener(folder) : undefined;

  const brokers = await Promise.all(
    ports.map(async (own, id) => {
      const properties = {
        'process.roles': 'broker,controller',
        'node.id': id,
        'controller.quorum.voters': ports
          .map(({ controller }, node) => `${node}@127.0.0.1:${controller}`)
          .join(),
        'controller.listener.names': 'CONTROLLER',
        'listener.security.protocol.map':
          'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL',
        listeners: `PLAINTEXT://127.0.0.1:${own.plain},CONTROLLER://127.0.0.1:${own.controller}${secure ? `,SASL_SSL://127.0.0.1:${own.secure}` : ''}`,
        'log.dirs': path.join(folder, `data-${id}`),
        'auto.create.topics.enable': false,
        'offsets.topic.replication.factor': count,
        'offsets.topic.num.partitions': 3,
        'transaction.state.log.replication.factor': count,
        'transaction.state.log.min.isr': Math.min(count, 2),
        'transaction.state.log.num.partitions': 3,
        'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
        'log.cleaner.backoff.ms': 200,
        'log.cleaner.dedupe.buffer.size': 4_000_000,
        'log.index.size.max.bytes': 100_000,
        'quota.window.num': 2,
        'broker.heartbeat.interval.ms': 500,
        'broker.session.timeout.ms': 4000,
        'leader.imbalance.check.interval.seconds': 10,
        ...secure?.properties,
      };
      const file = path.join(folder, `server-${id}.properties`);
      fs.writeFileSync(
        file,
        Object.entries(properties)
          .map(([name, value]) => `${name}=${value}\n`)
          .join(''),
      );
      const users = secure
        ? [256, 512].flatMap((bits) => [
            '--add-scram',
            `SCRAM-SHA-${bits}=[name=weir,password=${SECRET}]`,
          ])
        : [];
      await runJava(
        'kafka.tools.StorageTool',
        'format',
        '-t',
        'd2Vpci10ZXN0LWNsdXN0ZQ',
        '-c',
        file,
        ...users,
      );
      return new Service([...java, ...JAVA_OPTIONS, 'kafka.Kafka', file], /Kafka Server started/);
    }),
  );
  await Promise.all(brokers.map((broker) => broker.start()));
  const addresses = ports.map(({ plain }) => `127.0.0.1:${plain}`);
  for (const address of addresses) {
    await until('each broker knows the others', async () =>
      (await run('kcat', ['-L', '-m', '60', '-b', address])).stdout.includes(` ${count} brokers`),
    );
  }
  return {
    brokers,
    addresses,
    secure: secure && { address: `127.0.0.1:${ports[0].secure}`, ca: secure.ca },
    stop: () => Promise.all(brokers.map((broker) => broker.kill())),
  };
}

/** Every committed record of a topic, as librdkafka reads it. */
export async function readWithKcat(addresses: string[], topic: string) {
  const args = [
    '-C',
    '-b',
    addresses.join(),
    '-t',
    topic,
    '-e',
    '-q',
    '-X',
    'isolation.level=read_committed',
    '-Z',
    '-f',
    '%p\t%k\t%s\n',
  ];
  const { stdout } = await run('kcat', args, { maxBuffer: 1 << 30 });
  return stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const [partition, key, value] = line
        .split('\t')
        .map((part) => (part === 'NULL' ? null : part));
      return { partition: Number(partition), key, value };
    });
}
