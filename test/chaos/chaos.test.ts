/** Three brokers, Redis, a supervisor and three workers under load, and one fault after another. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { KafkaLog } from '../../src/log/kafka/kafka-log.js';
import { installServices, skipOrFail } from '../services/install.js';
import { readWithKcat, startKafka } from '../services/kafka.js';
import { startRedis } from '../services/redis.js';
import { readTopic } from '../support/records.js';
import { scratchFolder, SEED, seeded } from '../support/scratch.js';
import { until } from '../support/until.js';
import { Project, type Running } from '../support/weir.js';
import { eventOf, expectExactlyOnce, WORKLOAD } from '../support/workload.js';

const TASKS = 15;
const ROWS_PER_TICK = 30;
const TICK_MS = 100;

/** How often each comes, relative to the others. The slow ones are rarer. */
const WEIGHTS = {
  killWorker: 6,
  wipeWorker: 4,
  killSupervisor: 4,
  killRedis: 3,
  pauseWorker: 2,
  killBroker: 1,
};

type Fault = keyof typeof WEIGHTS;

/** One of each kind, and then as many as WEIR_FAULTS asks for. */
function planFaults(random: (limit: number) => number) {
  const faults = Object.keys(WEIGHTS) as Fault[];
  const pool = faults.flatMap((fault) => Array<Fault>(WEIGHTS[fault]).fill(fault));
  while (faults.length < Number(process.env.WEIR_FAULTS ?? 0))
    faults.push(pool[random(pool.length)]);
  return faults;
}

/** Events come from librdkafka, so that the input does not depend on the client under test. */
function startLoad(addresses: string[]) {
  const args = [
    '-P',
    '-q',
    '-E',
    '-b',
    addresses.join(),
    '-t',
    'events',
    '-K',
    '|',
    '-X',
    'enable.idempotence=true',
  ];
  const kcat = spawn('kcat', args, { stdio: ['pipe', 'ignore', 'ignore'] });
  const exited = once(kcat, 'exit');
  let sent = 0;
  const timer = setInterval(() => {
    for (let i = 0; i < ROWS_PER_TICK; i++, sent++)
      kcat.stdin.write(`${sent}|${JSON.stringify(eventOf(sent))}\n`);
  }, TICK_MS);
  onTestFinished(() => {
    clearInterval(timer);
    kcat.kill('SIGKILL');
  });
  return async () => {
    clearInterval(timer);
    kcat.stdin.end();
    expect((await exited)[0]).toBe(0);
    return sent;
  };
}

/** A process on a disk of its own. */
class Machine {
  process: Running;

  constructor(
    readonly project: Project,
    private readonly args: string[],
  ) {
    this.process = project.start(args);
  }

  async restart(meanwhile = () => {}) {
    await this.process.stop('SIGKILL');
    meanwhile();
    this.process = this.project.start(this.args);
  }

  /** Weir refuses to start while a service is away, and leaves trying again to whatever started it. */
  async tend() {
    if (this.process.child.exitCode === null) return;
    await this.process.exited;
    expect(this.process.stderr).toMatch(/^error: (?:Redis|Kafka) at/m);
    await this.restart();
  }

  async runningTasks() {
    await this.tend();
    if (!this.process.logs.some(({ url }) => url)) return 0;
    return (await this.process.metric('weir_tasks', 'state="running"').catch(() => 0)) ?? 0;
  }
}

const skipped = skipOrFail(installServices());

test.skipIf(skipped)('nothing is lost or doubled', { timeout: 7_200_000 }, async () => {
  const [kafka, redis] = await Promise.all([startKafka(scratchFolder(), 3), startRedis()]);
  onTestFinished(async () => void (await Promise.all([kafka.stop(), redis.kill()])));
  const log = await KafkaLog.connect({ brokers: kafka.addresses });
  onTestFinished(() => log.close());

  const env = { WEIR_KAFKA: kafka.addresses.join(), WEIR_REDIS: redis.url };
  const supervisor = new Machine(new Project(WORKLOAD, env), [
    'run',
    '--port',
    '0',
    '--workers',
    '0',
  ]);
  const workers = [0, 1, 2].map(
    () => new Machine(new Project(undefined, env), ['worker', '--port', '0']),
  );
  await supervisor.process.ready();
  const stopLoad = startLoad(kafka.addresses);

  const random = seeded(SEED);
  const anyWorker = () => workers[random(workers.length)];
  const allRunOn = (machines: Machine[]) =>
    until('every task runs', async () => {
      await supervisor.tend();
      const counts = await Promise.all(machines.map((machine) => machine.runningTasks()));
      await setTimeout(200);
      return counts.reduce((sum, count) => sum + count) >= TASKS;
    });
  const written = async (topic: string) =>
    (await log.bounds(topic)).reduce((sum, { end }) => sum + end, 0);
  /** So that each fault meets work under way, though not always a cluster that has recovered. */
  const outputMoves = async () => {
    const before = await written('totals');
    await until('output is written', async () => {
      await Promise.all([supervisor, ...workers].map((machine) => machine.tend()));
      await setTimeout(100);
      return (await written('totals')) > before;
    });
  };

  const inflict: Record<Fault, () => Promise<void>> = {
    killWorker: () => anyWorker().restart(),
    async wipeWorker() {
      const worker = anyWorker();
      await worker.restart(() =>
        fs.rmSync(worker.project.path('.weir'), { recursive: true, force: true }),
      );
    },
    killSupervisor: () => supervisor.restart(),
    async killRedis() {
      await redis.kill();
      await setTimeout(random(2000));
      await redis.start();
    },
    async pauseWorker() {
      await allRunOn(workers);
      const paused = anyWorker();
      paused.process.child.kill('SIGSTOP');
      await allRunOn(workers.filter((worker) => worker !== paused));
      paused.process.child.kill('SIGCONT');
    },
    async killBroker() {
      const broker = kafka.brokers[random(kafka.brokers.length)];
      await broker.kill();
      await outputMoves();
      const meanwhile = await log.ensureTopic({
        name: `made-${Date.now()}`,
        partitions: 1,
        compact: false,
      });
      expect(meanwhile.replicas, 'the replicas of a topic made while a broker is down').toBe(3);
      await broker.start();
    },
  };

  const faults = planFaults(random);
  try {
    for (const [index, fault] of faults.entries()) {
      await outputMoves();
      await setTimeout(random(1000));
      console.log(`fault ${index + 1} of ${faults.length}: ${fault}`);
      await inflict[fault]();
    }
    await allRunOn(workers);
  } catch (error) {
    for (const { process } of [supervisor, ...workers]) console.error(process.stderr.slice(-4000));
    throw error;
  }

  const sent = await stopLoad();
  await supervisor.process.stop('SIGKILL');
  await supervisor.project.ok(['run', '--final', '--workers', '0']);
  await expectExactlyOnce(async (topic) => {
    // kcat stops at the last stable offset, and a commit's markers follow its answer by a moment.
    await readTopic(log, topic);
    return readWithKcat(kafka.addresses, topic);
  }, sent);
  expect(await readWithKcat(kafka.addresses, '_weir.rejects')).toEqual([]);
  console.log(`${sent} events came through ${faults.length} faults exactly once (seed ${SEED}).`);
});
