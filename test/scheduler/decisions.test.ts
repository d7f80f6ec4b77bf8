import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { stateName } from '../../src/catalog/deployment.js';
import { ABANDONED_AFTER_MS } from '../../src/limits.js';
import { jobIdOf } from '../../src/scheduler/queue/board.js';
import { shareOut } from '../../src/scheduler/queue/shares.js';
import { type Demand, Scaler } from '../../src/scheduler/scaler.js';
import { StateFolder } from '../../src/worker/state-folder.js';
import { SEED, seeded } from '../support/scratch.js';
import { simulate } from '../support/simulate.js';

const specOf = (partition: number) => ({
  processor: 'p',
  incarnation: 'i',
  layout: '',
  stage: 0,
  partition,
});
const jobsOf = (count: number) =>
  new Map(Array.from({ length: count }, (_, index) => [String(index), specOf(index)]));
const worker = (name: string, running: string[] = [], more = {}) => ({
  name,
  slots: 4,
  running,
  locked: running,
  stored: [],
  draining: false,
  ...more,
});
const share = (owners: Map<string, string>, name: string) =>
  [...owners].flatMap(([id, owner]) => (owner === name ? id : [])).sort();

describe('shares', () => {
  test('go by slots, and a draining worker gets none', () => {
    const owners = shareOut(jobsOf(8), [
      worker('a', [], { slots: 3 }),
      worker('b', [], { slots: 1 }),
      worker('c', ['0'], { draining: true }),
    ]);
    expect(['a', 'b', 'c'].map((name) => share(owners, name).length)).toEqual([6, 2, 0]);
  });

  test('prefer the worker that has the state', () => {
    const stored = [0, 3].map((partition) => stateName(specOf(partition)));
    expect(share(shareOut(jobsOf(4), [worker('a'), worker('b', [], { stored })]), 'b')).toEqual([
      '0',
      '3',
    ]);
    expect(
      share(
        shareOut(jobsOf(4), [worker('a', ['0', '1', '2', '3']), worker('b', [], { stored })]),
        'b',
      ),
    ).toEqual(['0', '3']);
  });

  test('belong to the holder of the lock, not to a worker that woke up still running the task', () => {
    expect(
      shareOut(jobsOf(1), [worker('a', ['0'], { locked: [] }), worker('b', ['0'])]).get('0'),
    ).toBe('b');
  });

  test('are even, place every task, and move nothing once they are reached', () => {
    const random = seeded(SEED);
    for (let run = 0; run < 300; run++) {
      const jobs = jobsOf(random(30));
      const names = [...'abcdef'].slice(0, 1 + random(6));
      const start = new Map([...jobs.keys()].map((id) => [id, names[random(names.length + 1)]]));
      const owners = shareOut(
        jobs,
        names.map((name) => worker(name, share(start, name))),
      );
      const sizes = names.map((name) => share(owners, name).length);
      expect(owners.size).toBe(jobs.size);
      expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
      expect(
        shareOut(
          jobs,
          names.toReversed().map((name) => worker(name, share(owners, name))),
        ),
      ).toEqual(owners);
    }
  });
});

test('a job id has no colon, is no number, and changes with the spec', () => {
  const id = jobIdOf({ ...specOf(0), processor: '12:3' });
  expect(id).toMatch(/^[\w-]+\.1\.0\.\w+$/);
  expect(jobIdOf({ ...specOf(0), processor: '12:3', layout: 'other' })).not.toBe(id);
});

describe('the scaler', () => {
  /** Each worker handles 1,000 records a second. Gives the count of workers for every second. */
  function play(
    seconds: number,
    arriving: (second: number) => number,
    { depth = 8, cap = Infinity, workers = 1, where = 'sources' } = {},
  ) {
    const scaler = new Scaler();
    const none = { lag: 0, processed: 0 };
    const backlog = { ...none };
    const demand: Demand = {
      depth,
      slots: 8,
      workers,
      sources: none,
      shuffles: none,
      [where]: backlog,
    };
    return Array.from({ length: seconds }, (_, second) => {
      const waiting = backlog.lag + arriving(second);
      const done = Math.min(waiting, 1000 * demand.workers);
      Object.assign(backlog, { lag: waiting - done, processed: backlog.processed + done });
      const desired = scaler.update(demand, 1000 * second);
      Object.assign(demand, { workers: Math.min(desired, cap) });
      return desired;
    });
  }
  const changes = (counts: number[]) =>
    counts.filter((count, index) => index > 0 && count !== counts[index - 1]).length;

  test('asks at once for the workers that the queue needs', () => {
    expect(play(1, () => 0, { depth: 17 })).toEqual([3]);
  });

  test('adds workers for a lasting backlog, never more than tasks, and lets them go afterwards', () => {
    const counts = play(3000, (second) => (second < 200 ? 20_000 : 0));
    expect([Math.max(...counts), counts.at(-1)]).toEqual([8, 1]);
  });

  test('counts a backlog between stages too', () => {
    expect(play(200, () => 20_000, { where: 'shuffles' }).at(-1)).toBe(8);
  });

  test('starts from the workers that are there, and lets them go one at a time', () => {
    const counts = play(70, () => 0, { workers: 5 });
    expect([counts[0], counts.at(-1)]).toEqual([5, 4]);
  });

  test('ignores short bursts', () => {
    expect(changes(play(600, (second) => (second % 60 === 30 ? 8000 : 500)))).toBe(0);
  });

  test('does not flap when the load lies between two counts', () => {
    const counts = play(6 * 3600, () => 1500);
    expect(changes(counts.slice(2 * 3600))).toBeLessThanOrEqual(2 * 4 + 2);
  });

  test('does not run away from a fleet that cannot grow', () => {
    expect(Math.max(...play(600, () => 20_000, { cap: 2 }))).toBe(3);
  });
});

test('abandoned state files are removed, and those in use or lately used are kept', async () => {
  const simulation = simulate();
  await simulation.deploy('CREATE STREAM a (n INT); CREATE STREAM b AS SELECT n FROM a', {
    partitions: 2,
  });
  await simulation.run('once');
  const folder = new StateFolder(simulation.folder.state);
  const [inUse, unused] = fs.readdirSync(folder.path).sort();
  fs.copyFileSync(path.join(folder.path, unused), path.join(folder.path, 'b.0123456789ab.1.0.db'));
  await simulation.settle(({ partition }) => partition === 0);

  expect(await folder.sweep(simulation.catalog, 0)).toEqual(['b.0123456789ab.1.0.db']);
  expect(await folder.sweep(simulation.catalog, ABANDONED_AFTER_MS - 1)).toEqual([]);
  expect(await folder.sweep(simulation.catalog, ABANDONED_AFTER_MS)).toEqual([unused]);
  expect(folder.stored()).toEqual([inUse.replace('.db', '')]);
});
