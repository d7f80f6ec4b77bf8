/** What every Scheduler must do, with the built worker on the embedded log. */
import { expect, onTestFinished, test } from 'vitest';
import { taskId } from '../../src/catalog/deployment.js';
import type { Scheduler, SchedulerEvents } from '../../src/scheduler/scheduler.js';
import type { WorkerCommand } from '../../src/scheduler/worker-pool.js';
import { planTasks, type RunMode } from '../../src/supervisor/task-specs.js';
import type { Logger } from '../../src/telemetry/logger.js';
import type { TaskReport } from '../../src/telemetry/reports.js';
import { SETTINGS_VARIABLE } from '../../src/worker/settings.js';
import { until } from '../support/until.js';
import { simulate } from '../support/simulate.js';
import { isAlive, ROOT } from '../support/weir.js';

type Open = (
  command: (settings?: object) => WorkerCommand,
  events: SchedulerEvents,
  logger: Logger,
) => Scheduler | Promise<Scheduler>;

export function schedulerContract(open: Open) {
  async function withTasks(mode: RunMode = 'continuous') {
    const simulation = simulate();
    await simulation.deploy('CREATE STREAM a (n INT); CREATE STREAM b AS SELECT n FROM a', {
      partitions: 6,
    });
    const specs = await planTasks(simulation.log, simulation.catalog, mode);
    const seen = { reports: [] as TaskReport[], deaths: 0, pids: [] as number[] };
    const command = (extra = {}) => {
      const settings = {
        data: simulation.folder.root,
        prefix: '',
        slots: 2,
        logLevel: 'silent',
        ...extra,
      };
      return {
        module: `${ROOT}/dist/worker/main.js`,
        env: { [SETTINGS_VARIABLE]: JSON.stringify(settings) },
      };
    };
    const logger = {
      info: ({ workerPid }) => workerPid && seen.pids.push(workerPid),
      warn() {},
      error() {},
    };
    const scheduler = await open(
      command,
      { onReport: (report) => seen.reports.push(report), onWorkerDeath: () => seen.deaths++ },
      logger,
    );
    onTestFinished(() => scheduler.close());

    const count = (state: string) =>
      [...new Map(seen.reports.map((report) => [taskId(report), report.state])).values()].filter(
        (each) => each === state,
      ).length;
    const shares = () => [...scheduler.workers().values()].map(({ tasks }) => tasks).join();
    const settled = (wanted: string) =>
      until(
        `the shares are ${wanted}`,
        () => shares() === wanted && count('running') === scheduler.depth,
      );
    return { scheduler, specs, seen, count, settled };
  }

  test('every task is placed whatever the slots, and shares follow the workers up and down', async () => {
    const { scheduler, specs, seen, settled } = await withTasks();
    scheduler.place(specs);
    for (const [workers, shares] of [
      [1, '6'],
      [3, '2,2,2'],
      [2, '3,3'],
    ] as const) {
      scheduler.resize(workers);
      await settled(shares);
    }
    expect([scheduler.depth, seen.deaths, seen.reports.filter(({ failure }) => failure)]).toEqual([
      6,
      0,
      [],
    ]);
  });

  test('tasks are placed again however often their worker dies', async () => {
    const { scheduler, specs, seen, settled } = await withTasks();
    scheduler.place(specs);
    scheduler.resize(1);
    for (let deaths = 1; deaths <= 3; deaths++) {
      await settled('6');
      process.kill(seen.pids.at(-1)!, 'SIGKILL');
      await until(
        'each task is reported lost',
        () => seen.reports.filter(({ failure }) => failure).length === 6 * deaths,
      );
      expect(seen.deaths).toBe(deaths);
    }
    await settled('6');
  });

  test('a task that is no longer wanted stops, and one with a new layout starts again', async () => {
    const { scheduler, specs, seen, count, settled } = await withTasks();
    scheduler.place(specs);
    scheduler.resize(1);
    await settled('6');
    scheduler.place([{ ...specs[0], layout: 'new' }, specs[1]]);
    const starts = (partition: number) =>
      seen.reports.filter(
        (report) => report.partition === partition && report.state === 'restoring',
      ).length;
    await until('the first has started again', () => starts(0) === 2);
    await until('two are left', () => [...scheduler.workers().values()][0].tasks === 2);
    expect([starts(1), count('failed')]).toEqual([1, 0]);
  });

  test('a task that is done leaves the queue, and closing ends the workers', async () => {
    const { scheduler, specs, seen, count } = await withTasks('once');
    scheduler.place(specs);
    scheduler.resize(1);
    await until('all are done', () => count('done') === 6 && scheduler.depth === 0);
    await scheduler.close();
    expect(seen.reports.filter(({ state }) => state === 'restoring')).toHaveLength(6);
    expect([seen.pids.filter(isAlive), seen.deaths]).toEqual([[], 0]);
  });
}
