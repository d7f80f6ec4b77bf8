/** Weir's Kafka client against a real broker. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { TRANSACTION_BYTES } from '../../src/limits.js';
import { BATCH, BatchBuilder, bytesOf } from '../../src/log/batch.js';
import { Cluster, LANES } from '../../src/log/kafka/cluster.js';
import { KafkaLog } from '../../src/log/kafka/kafka-log.js';
import { OUTPUT_CODECS, SASL_MECHANISMS } from '../../src/log/kafka/settings.js';
import { fetchExchange } from '../../src/log/kafka/wire.js';
import { FencedError } from '../../src/log/log.js';
import { Outbox } from '../../src/log/outbox.js';
import { partitionOf } from '../../src/values/murmur2.js';
import { logContract } from '../log/contract.js';
import { javaCommand, readWithKcat, runJava, SECRET } from '../services/kafka.js';
import { startProxy } from '../services/proxy.js';
import { freePort } from '../services/service.js';
import {
  connect,
  newPrefix,
  outsideAdmin,
  outsider,
  services,
  withServices,
} from '../services/shared.js';
import { addRecords, append, readTopic } from '../support/records.js';
import { SEED, seeded } from '../support/scratch.js';
import { until } from '../support/until.js';

async function withTopic({ partitions = 1, compact = false, ...settings } = {}) {
  const prefix = newPrefix();
  const log = await connect(prefix, settings);
  await log.ensureTopic({ name: 't', partitions, compact });
  return {
    log,
    prefix,
    topic: `${prefix}t`,
    values: async () => (await readTopic(log, 't')).map(({ value }) => value),
  };
}

/** The codecs of partition 0's batches as the broker has them. A client may send a small one as it is. */
async function codecsIn(topic: string) {
  const cluster = new Cluster({ brokers: [services.kafka] });
  onTestFinished(() => cluster.close());
  const from = { topic, partition: 0, offset: 0 };
  const {
    partitions: [{ records }],
  } = await cluster.send(await cluster.leaderOf(from), 'fetch', fetchExchange([from], 1 << 20, 0));
  const codecs = [];
  for (let at = 0; at < records.length; at += 12 + records.readInt32BE(at + 8)) {
    codecs.push(
      ['none', 'gzip', 'snappy', 'lz4', 'zstd'][records.readInt16BE(at + BATCH.attributes) & 7],
    );
  }
  return codecs;
}

async function feed(command: string[], input: string) {
  const child = spawn(command[0], command.slice(1), { stdio: ['pipe', 'ignore', 'inherit'] });
  child.stdin.end(input);
  expect((await once(child, 'exit'))[0]).toBe(0);
}

async function outsideTransaction(transactionalId: string) {
  const producer = outsider().producer({
    transactionalId,
    idempotent: true,
    maxInFlightRequests: 1,
    createPartitioner: () => () => 0,
  });
  await producer.connect();
  onTestFinished(() => producer.disconnect());
  return producer;
}

withServices('the contract', () => {
  logContract(async () => {
    const prefix = newPrefix();
    return [await connect(prefix), await connect(prefix)];
  });
});

withServices('read_committed', () => {
  test('drops interleaved aborted transactions, from wherever it starts', async () => {
    const { log, topic, values } = await withTopic();
    const producers = await Promise.all(
      ['a', 'b', 'c'].map((name) => outsideTransaction(topic + name)),
    );
    const open = await Promise.all(producers.map((producer) => producer.transaction()));
    // Four zero bytes are also the key of an abort marker.
    const send = (index: number, value: string) =>
      open[index].send({ topic, messages: [{ key: Buffer.alloc(4), value }] });
    for (const round of [1, 2])
      for (const index of [0, 1, 2])
        await send(index, `${index === 2 ? 'kept' : 'aborted'} ${round}`);

    const blocked = await log.read({ topic: 't', partition: 0, offset: 0 });
    expect(blocked).toMatchObject({ batches: [], next: 0, stableEnd: 0, end: 6 });

    // They end in the opposite order to their starts, and one producer goes on to commit.
    await open[1].abort();
    await open[0].abort();
    await open[2].commit();
    open[0] = await producers[0].transaction();
    await send(0, 'kept 3');
    await open[0].commit();
    expect(await values()).toEqual(['kept 1', 'kept 2', 'kept 3']);
    for (const [offset, count] of [
      [1, 3],
      [3, 2],
      [4, 2],
      [6, 1],
    ]) {
      expect(
        (await log.read({ topic: 't', partition: 0, offset })).batches,
        `from ${offset}`,
      ).toHaveLength(count);
    }
  });

  test('passes the gaps and the emptied batches that compaction leaves', async () => {
    const { log, topic, values } = await withTopic({ compact: true });
    const eager = {
      'cleanup.policy': 'compact',
      'segment.ms': '1',
      'min.cleanable.dirty.ratio': '0',
    };
    const configEntries = Object.entries(eager).map(([name, value]) => ({ name, value }));
    await (
      await outsideAdmin()
    ).alterConfigs({ validateOnly: false, resources: [{ type: 2, name: topic, configEntries }] });
    await append(log, 't', [
      { key: 'kept', value: 'first' },
      { key: 'k', value: 'old' },
    ]);
    for (let i = 0; i < 3; i++) await append(log, 't', [{ key: 'k', value: 'old' }]);
    await until('the old values are compacted away', async () => {
      await append(log, 't', [{ key: 'k', value: 'new' }]);
      return !(await values()).includes('old');
    });
    const records = await readTopic(log, 't');
    expect([records[0].value, records.at(-1)!.value]).toEqual(['first', 'new']);
    expect(records[1].offset).toBeGreaterThan(8);
  });

  test('takes 150,000 records in one batch', async () => {
    const log = await connect(newPrefix());
    await log.ensureTopic({ name: 't', partitions: 1, compact: false, internal: true });
    const builder = new BatchBuilder();
    for (let i = 0; i < 150_000; i++) builder.add(1, null, bytesOf(''));
    const writer = await log.openWriter();
    writer.append({ topic: 't', partition: 0 }, builder.take());
    await writer.commit();
    expect((await readTopic(log, 't')).length).toBe(150_000);
  });

  test('gives every record the time of the log if the topic says so', async () => {
    const prefix = newPrefix();
    const configEntries = [{ name: 'message.timestamp.type', value: 'LogAppendTime' }];
    await (
      await outsideAdmin()
    ).createTopics({ waitForLeaders: false, topics: [{ topic: `${prefix}t`, configEntries }] });
    const log = await connect(prefix);
    expect(await until('it is known', () => log.topic('t'))).toMatchObject({
      restamps: true,
      retentionMs: 604_800_000,
    });
    const before = Date.now();
    await append(log, 't', [
      { timestamp: 1, value: 'a' },
      { timestamp: 900, value: 'b' },
    ]);
    const [first, second] = (await readTopic(log, 't')).map(({ timestamp }) => timestamp);
    expect(first).toBeGreaterThanOrEqual(before);
    expect(second).toBe(first);
  });
});

withServices('other clients', () => {
  const lines = Array.from({ length: 3000 }, (_, index) => [
    `key-é-${index}`,
    `{"n":${index},"pad":"${'x'.repeat(60)}"}`,
  ]);
  const input = lines.map((line) => `${line.join('|')}\n`).join('');

  test.each(['gzip', 'snappy', 'lz4', 'zstd'])(
    "Java's and librdkafka's %s batches are read, and Java places keys as Weir does",
    async (codec) => {
      const { log, topic } = await withTopic({ partitions: 7 });
      const options = [
        '--reader-property',
        'parse.key=true',
        '--reader-property',
        'key.separator=|',
        '--compression-codec',
        codec,
      ];
      const [java, ...args] = javaCommand(
        'org.apache.kafka.tools.ConsoleProducer',
        '--bootstrap-server',
        services.kafka,
        '--topic',
        topic,
        ...options,
      );
      await feed([java, '-Dfile.encoding=UTF-8', ...args, '--batch-size', '200000'], input);
      const written = await readTopic(log, 't');
      expect(written.map(({ key, value }) => [key, value]).sort()).toEqual(lines.toSorted());
      expect(
        written.filter(
          ({ key, partition }) =>
            partitionOf(Buffer.from(key!), Buffer.byteLength(key!), 7) !== partition,
        ),
      ).toEqual([]);

      const second = await withTopic();
      await feed(
        ['kcat', '-P', '-b', services.kafka, '-t', second.topic, '-K', '|', '-z', codec],
        input,
      );
      expect(await second.values()).toEqual(lines.map(([, value]) => value));
      for (const each of [topic, second.topic]) expect(await codecsIn(each)).toContain(codec);
    },
  );

  test.each(OUTPUT_CODECS)(
    "librdkafka reads Weir's output with compression %s",
    async (compression) => {
      const { log, topic, values } = await withTopic({ compression });
      await append(
        log,
        't',
        lines.map(([key, value]) => ({ key, value })),
      );
      expect(
        (await readWithKcat([services.kafka], topic)).map(({ key, value }) => [key, value]),
      ).toEqual(lines);
      expect(await values()).toHaveLength(lines.length);
      expect(await codecsIn(topic)).toContain(compression);
    },
  );
});

withServices('lost answers', () => {
  async function behindProxy(partitions = 2) {
    const proxy = await startProxy(services.kafka);
    return { proxy, ...(await withTopic({ partitions, brokers: [proxy.address] })) };
  }

  test('a batch whose acknowledgement is lost is sent again and stored once', async () => {
    const { proxy, log, topic } = await behindProxy();
    const outbox = new Outbox(await log.openWriter('w'));
    const random = seeded(SEED);
    let produced = 0;
    proxy.loses = (request) =>
      request === 'Produce' ? ++produced % 2 === 1 : request !== 'EndTxn' && random(8) === 0;
    const sent = Array.from({ length: 3000 }, (_, index) => ({
      partition: index % 2,
      value: String(index).padEnd(1000),
    }));
    for (let from = 0; from < sent.length; from += 1000) {
      addRecords(outbox, 't', sent.slice(from, from + 1000));
      await outbox.commit();
    }
    const stored = await until('the last marker is written', async () => {
      const records = await readWithKcat([services.kafka], topic);
      return records.length >= sent.length && records;
    });
    expect(stored.map(({ value }) => Number(value)).sort((a, b) => a - b)).toEqual(
      sent.map((_, index) => index),
    );
  });

  test('an unanswered EndTxn ends the writer, and its successor sees what really happened', async () => {
    const { proxy, log, values } = await behindProxy();
    const outbox = new Outbox(await log.openWriter('w'));
    addRecords(outbox, 't', [{ value: 'a' }]);
    proxy.loses = (request) => request === 'EndTxn';
    await expect(outbox.commit()).rejects.toThrow('The outcome of a commit is unknown');
    await expect(outbox.commit()).rejects.toThrow('not used again');
    expect(proxy.requests.filter((name) => name === 'EndTxn')).toHaveLength(1);
    await log.openWriter('w');
    expect(await values()).toEqual(['a']);
  });

  test('a writer that is fenced in mid-transaction leaves nothing', async () => {
    const { proxy, log, prefix, values } = await behindProxy();
    const outbox = new Outbox(await log.openWriter('w'));
    addRecords(outbox, 't', [{ value: 'zombie' }]);
    proxy.loses = (request) => request === 'Produce';
    const committing = expect(outbox.commit()).rejects.toThrow(FencedError);
    const other = await connect(prefix);
    await until('the batch is on the broker', async () => (await other.bounds('t'))[0].end > 0);
    await other.openWriter('w');
    proxy.loses = () => false;
    await committing;
    expect(await values()).toEqual([]);
  });

  test('sixty busy tasks share a few connections, and look each coordinator up once', async () => {
    const { proxy, log } = await behindProxy(60);
    const work = async (partition: number) => {
      const outbox = new Outbox(await log.openWriter(`w${partition}`));
      for (let offset = 0, round = 0; round < 3; round++) {
        const position = { topic: 't', partition, offset };
        const waiting = log.waitForRecords([position], 3_600_000);
        addRecords(outbox, 't', [{ partition, value: 'a' }]);
        await Promise.all([outbox.commit(), waiting]);
        offset = (await log.read(position)).next;
      }
    };
    await log.openWriter('first');
    proxy.requests = [];
    await Promise.all(Array.from({ length: 60 }, (_, partition) => work(partition)));
    expect(await readTopic(log, 't')).toHaveLength(180);
    expect(proxy.connections).toBeLessThanOrEqual(
      Object.values(LANES).reduce((sum, count) => sum + count),
    );
    expect(proxy.requests.filter((name) => name === 'GroupCoordinator')).toHaveLength(60);
  });
});

withServices('a quota', () => {
  test('slows writes and reads down without failing them, and makes transactions smaller', async () => {
    const clientId = newPrefix();
    const quota = [
      '--alter',
      '--add-config',
      'producer_byte_rate=200000,consumer_byte_rate=600000',
      '--entity-type',
      'clients',
      '--entity-name',
      clientId,
    ];
    await runJava(
      'org.apache.kafka.tools.ConfigCommand',
      '--bootstrap-server',
      services.kafka,
      ...quota,
    );
    const { log, values } = await withTopic({ clientId });
    const outbox = new Outbox(await log.openWriter('w'));
    addRecords(
      outbox,
      't',
      Array.from({ length: 1300 }, () => ({ value: 'x'.repeat(1000) })),
    );
    await outbox.commit();
    expect(outbox.budgetBytes).toBeLessThan(TRANSACTION_BYTES / 2);
    expect(await values()).toHaveLength(1300);
  });
});

withServices('topics', () => {
  const configsOf = async (name: string) => {
    const { resources } = await (
      await outsideAdmin()
    ).describeConfigs({ includeSynonyms: false, resources: [{ type: 2, name }] });
    return Object.fromEntries(
      resources[0].configEntries.map(({ configName, configValue }) => [configName, configValue]),
    );
  };

  test('keep their other settings when their cleanup changes', async () => {
    const { log, topic } = await withTopic();
    await log.setCleanup('t', { compact: true, trimmed: true });
    await until(
      'the change shows',
      async () => (await configsOf(topic))['cleanup.policy'] === 'compact,delete',
    );
    expect(await configsOf(topic)).toMatchObject({
      'retention.ms': '-1',
      'message.timestamp.after.max.ms': '9223372036854775807',
    });
  });

  test("that refuse a record's time say which setting is the cause", async () => {
    const prefix = newPrefix();
    await (
      await outsideAdmin()
    ).createTopics({ waitForLeaders: false, topics: [{ topic: `${prefix}t` }] });
    const failure = await append(await connect(prefix), 't', [
      { timestamp: Date.now() + 86_400_000, value: 'a' },
    ]).catch((error) => error);
    expect(failure.hint).toContain('message.timestamp.after.max.ms');
  });

  test('that are deleted disturb no other', async () => {
    const { log, values } = await withTopic();
    await log.ensureTopic({ name: 'gone', partitions: 1, compact: false });
    const waiting = log.waitForRecords([{ topic: 'gone', partition: 0, offset: 0 }], 3_600_000);
    await log.deleteTopic('gone');
    await waiting;
    await Promise.all([log.topic('gone'), append(log, 't', [{ value: 'a' }])]);
    expect(await values()).toEqual(['a']);
  });
});

withServices('connecting', () => {
  const secure = (sasl: object, ca = fs.readFileSync(services.secure.ca, 'utf8')) => ({
    brokers: [services.secure.address],
    tls: { ca },
    sasl,
  });

  test.each(SASL_MECHANISMS)('with TLS and %s', async (mechanism) => {
    const { log, values } = await withTopic(
      secure({ mechanism, username: 'weir', password: SECRET }),
    );
    await append(log, 't', [{ value: 'a' }]);
    expect(await values()).toEqual(['a']);
  });

  test('to a broker that lacks a version of a request is refused', async () => {
    const proxy = await startProxy(services.kafka);
    proxy.edit = (request, answer) => {
      // After the header, each request has its key, its lowest version and its highest. Fetch is key 1.
      for (let at = 14; request === 'ApiVersions' && at + 6 <= answer.length; at += 6) {
        if (answer.readInt16BE(at) === 1) answer.writeInt16BE(10, at + 4);
      }
    };
    await expect(KafkaLog.connect({ brokers: [proxy.address] })).rejects.toThrow(
      'does not take version 11 of Fetch',
    );
  });

  describe('fails with the address and the cause', () => {
    const login = { mechanism: 'scram-sha-512', username: 'weir', password: SECRET };
    const cases: [string, () => object | Promise<object>, RegExp][] = [
      [
        'nobody listening',
        async () => ({ brokers: [`127.0.0.1:${await freePort()}`] }),
        /cannot be reached: connect ECONNREFUSED/,
      ],
      [
        'a wrong SCRAM password',
        () => secure({ ...login, password: 'wrong-guess' }),
        /refused the user weir/,
      ],
      [
        'a wrong PLAIN password',
        () => secure({ ...login, mechanism: 'plain', password: 'wrong-guess' }),
        /refused the user weir/,
      ],
      [
        'an unknown certificate',
        () => ({ ...secure(login), tls: {} }),
        /TLS with .* failed: self-signed certificate/,
      ],
      [
        'no TLS',
        () => ({ brokers: [services.secure.address] }),
        /kafka\.tls and kafka\.sasl match/,
      ],
      [
        'no login',
        () => ({ ...secure(login), sasl: undefined }),
        /kafka\.tls and kafka\.sasl match/,
      ],
    ];
    test.concurrent.each(cases)('%s', async (_, settingsOf, cause) => {
      const settings = await settingsOf();
      const { message, hint } = await KafkaLog.connect(settings).catch((error) => error);
      expect(`${message} ${hint}`).toMatch(cause);
      expect(message).toContain(settings.brokers[0]);
      expect(message).not.toMatch(/wrong-guess|not-a-real/);
    });
  });
});
