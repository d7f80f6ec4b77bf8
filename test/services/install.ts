/** Makes sure that the programs which the tests run are there. */
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

/** Each command, and the Debian package that has it. */
const PACKAGES = {
  java: 'default-jre-headless',
  mvn: 'maven',
  'redis-server': 'redis-server',
  kcat: 'kcat',
  openssl: 'openssl',
};

const POM = path.join(import.meta.dirname, 'pom.xml');
const POM_HASH = createHash('sha256').update(fs.readFileSync(POM)).digest('hex').slice(0, 12);
const CACHE = path.join(
  process.env.XDG_CACHE_HOME ?? path.join(os.homedir(), '.cache'),
  'weir',
  `kafka-${POM_HASH}`,
);

export const KAFKA_CLASSPATH = path.join(CACHE, '*');

const has = (command: string) => spawnSync('sh', ['-c', `command -v ${command}`]).status === 0;
const missing = () =>
  Object.entries(PACKAGES).flatMap(([command, name]) => (has(command) ? [] : name));
const run = (command: string, ...args: string[]) =>
  execFileSync(command, args, {
    stdio: ['ignore', 2, 2],
    env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
  });

function fetchJars() {
  if (fs.existsSync(CACHE)) return;
  console.error('Fetching Kafka with Maven.');
  fs.mkdirSync(path.dirname(CACHE), { recursive: true });
  const partial = fs.mkdtempSync(`${CACHE}-`);
  fs.copyFileSync(POM, path.join(partial, 'pom.xml'));
  run(
    'mvn',
    '-q',
    '-B',
    '-f',
    path.join(partial, 'pom.xml'),
    'dependency:copy-dependencies',
    `-DoutputDirectory=${partial}`,
  );
  fs.renameSync(partial, CACHE);
}

/** As root on Debian it installs what is missing. Gives the reason if the services cannot be had. */
export function installServices() {
  try {
    if (missing().length > 0 && process.getuid?.() === 0 && has('apt-get')) {
      run('apt-get', 'update', '-qq');
      run('apt-get', 'install', '-y', '-qq', '--no-install-recommends', ...missing());
    }
    if (missing().length > 0)
      return `Install them, on Debian with: sudo apt-get install ${missing().join(' ')}`;
    fetchJars();
    return undefined;
  } catch (error) {
    return `Installing them failed: ${(error as Error).message}`;
  }
}

/** Says whether to skip the suites that need services. In CI, a skip is a failure. */
export function skipOrFail(fault: string | undefined) {
  if (!fault) return false;
  const message = `The tests on Kafka and Redis cannot run. ${fault}`;
  if (process.env.CI === 'true') throw new Error(message);
  console.error(`\n${'!'.repeat(100)}\nSKIPPED: ${message}\n${'!'.repeat(100)}\n`);
  return true;
}
