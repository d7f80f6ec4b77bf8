/** Flink SQL in one JVM, with exactly-once output and its state in RocksDB. */
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { BACKLOG_COMMIT_INTERVAL_MS } from '../src/limits.js';
import { Jars, ROOT } from '../test/services/maven.js';
import type { Engine, Place } from './engine.js';
import { LATENCY_SECONDS, TOPICS } from './events.js';
import { type Query, topicsOf } from './queries.js';

type Settings = Record<string, string | number | boolean>;

const SETTINGS: Settings = {
  'parallelism.default': 1,
  'pipeline.object-reuse': true,
  'table.local-time-zone': 'UTC',
  'state.backend.type': 'rocksdb',
  'state.backend.rocksdb.use-bloom-filter': true,
  // Without this, the filter of a large file does not stay in the block cache.
  'state.backend.rocksdb.memory.partitioned-index-filters': true,
  'state.backend.rocksdb.timer-service.factory': 'heap',
  'taskmanager.memory.managed.size': '256m',
  'execution.checkpointing.interval': `${BACKLOG_COMMIT_INTERVAL_MS} ms`,
  'execution.checkpointing.incremental': true,
  'restart-strategy.type': 'none',
  // With one task nothing is reordered, so the sink needs no state to put that right.
  'table.exec.sink.upsert-materialize': 'NONE',
};

const MINI_BATCHES: Settings = {
  'table.exec.mini-batch.enabled': true,
  'table.exec.mini-batch.allow-latency': `${BACKLOG_COMMIT_INTERVAL_MS} ms`,
  'table.exec.mini-batch.size': 50_000,
};

const JAVA = ['java', '-Xmx1g', '-Dorg.slf4j.simpleLogger.defaultLogLevel=error'].concat(
  ['util', 'lang'].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`),
);

function withClause(
  topic: string,
  keyed: boolean,
  { broker, prefix }: Place,
  more: Settings,
): string {
  const settings = {
    connector: keyed ? 'upsert-kafka' : 'kafka',
    topic: prefix + topic,
    'properties.bootstrap.servers': broker,
    'value.format': 'json',
    ...(keyed && { 'key.format': 'json' }),
    ...more,
  };
  return `WITH (${Object.entries(settings)
    .map(([name, value]) => `'${name}' = '${value}'`)
    .join(', ')})`;
}

/** As Job.java takes them. */
function statementsOf(query: Query, place: Place): string[] {
  const sources = topicsOf(query).map((topic) => {
    const keyed = topic === 'labels';
    const reading = {
      ...(!keyed && { 'scan.startup.mode': 'earliest-offset' }),
      'scan.bounded.mode': 'latest-offset',
      'properties.max.poll.records': 5000,
    };
    // A query that does not use time is spared the watermarks.
    const time = query.sql.includes('$time')
      ? `, t AS TO_TIMESTAMP_LTZ(ts, 3), WATERMARK FOR t AS t - INTERVAL '${LATENCY_SECONDS}' SECOND`
      : '';
    return `CREATE TABLE ${topic} (${TOPICS[topic].columns.replaceAll('VARCHAR', 'STRING')}${time}) ${withClause(topic, keyed, place, reading)}`;
  });
  const writing = {
    'sink.delivery-guarantee': 'exactly-once',
    'sink.transactional-id-prefix': place.prefix + randomUUID(),
    'properties.transaction.timeout.ms': 600_000,
    'properties.batch.size': 500_000,
    'properties.linger.ms': 100,
    // Updates to a key collapse, as Weir's do within a commit.
    ...(query.key && { 'sink.buffer-flush.max-rows': 50_000, 'sink.buffer-flush.interval': '1 s' }),
  };
  const key = query.key ? `, PRIMARY KEY (${query.key.join()}) NOT ENFORCED` : '';
  const sink = withClause('result', query.key !== undefined, place, writing);
  return [query.sql.replace(/\$time(?:stamp)?/g, 't'), `${key}) ${sink}`, ...sources];
}

/** It needs Maven and a JDK. `scratch` takes the compiled runner. */
export function installFlink(scratch: string): Engine {
  const jars = new Jars('Flink', 'bench/flink');
  jars.fetch();
  const source = path.join(ROOT, 'bench/flink/Job.java');
  execFileSync('javac', ['-proc:none', '-cp', jars.classpath, '-d', scratch, source], {
    stdio: ['ignore', 2, 2],
  });
  return {
    name: 'Flink',
    prepare(query, place, folder) {
      const settings = {
        ...SETTINGS,
        ...(query.key && MINI_BATCHES),
        'execution.checkpointing.dir': pathToFileURL(path.join(folder, 'checkpoints')).href,
        'io.tmp.dirs': folder,
      };
      const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`);
      fs.writeFileSync(path.join(folder, 'flink.properties'), lines.join(''));
      const classpath = [scratch, jars.classpath].join(path.delimiter);
      return [...JAVA, '-cp', classpath, 'Job', 'flink.properties', ...statementsOf(query, place)];
    },
  };
}
