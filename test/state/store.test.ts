import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { STEP_ENTRIES } from '../../src/limits.js';
import { KeyFilter } from '../../src/state/key-filter.js';
import { StateFile } from '../../src/state/state-file.js';
import { Store } from '../../src/state/store.js';
import { ROW_CODEC } from '../../src/state/table.js';
import { decodeRow } from '../../src/values/binary.js';
import { integerKey, KEY_END } from '../../src/values/key.js';
import { scratchFolder, SEED, seeded } from '../support/scratch.js';

const CHECKPOINT = { owner: 'test', offset: 0, inStepAt: 0 };

function open(file = '', cacheBytes = 1e6) {
  const store = new Store(new StateFile(file), () => cacheBytes);
  onTestFinished(() => store.close());
  const commit = () => {
    const logged: [string, unknown][] = [];
    store.logChanges((_, key, value) => logged.push([key, value && decodeRow(value.copy())]));
    return logged;
  };
  const save = () => {
    while (!store.saveSome(CHECKPOINT));
  };
  return { store, table: store.table('t', ROW_CODEC), commit, save };
}

test.each([0, 1, 2, 3, 4, 5])(
  'a table behaves as a sorted map, and its changelog says the same (%i)',
  (run) => {
    const random = seeded(100 * SEED + run);
    const keyCount = [20, 2000][run % 2];
    const { store, table, commit, save } = open('', [500, 50_000, 1e7][run % 3]);
    const neighbour = store.table('neighbour', ROW_CODEC);
    const model = new Map<number, number[]>();
    const replayed = new Map<string, unknown>();

    for (let step = 0; step < 12_000; step++) {
      const number = random(keyCount) - 10;
      const key = integerKey(number);
      const choice = random(1000);
      if (choice < 450) {
        table.put(key, [step]);
        model.set(number, [step]);
      } else if (choice < 700) {
        if (model.delete(number)) table.delete(key);
      } else if (choice < 950) {
        expect(table.get(key)).toEqual(model.get(number));
      } else if (choice < 990) {
        const [end, limit] = [number + random(keyCount), 1 + random(400)];
        const expected = [...model]
          .filter(([each]) => each >= number && each < end)
          .sort((a, b) => a[0] - b[0]);
        expect(table.scan(key, integerKey(end), limit)).toEqual(
          expected.slice(0, limit).map(([each, value]) => [integerKey(each), value]),
        );
      } else {
        for (const [logged, value] of commit()) {
          if (value) replayed.set(logged, value);
          else
            expect(replayed.delete(logged), 'a tombstone is only for a key that was logged').toBe(
              true,
            );
        }
        expect(replayed).toEqual(
          new Map([...model].map(([each, value]) => [integerKey(each), value])),
        );
        if (choice === 998 || store.isFull) store.pack();
        if (choice === 999 || store.mustSave) save();
        expect(store.isFull).toBe(false);
      }
    }
    expect(neighbour.scan('', KEY_END, 10)).toEqual([]);
  },
);

test.each([0, 1, 2, 3])(
  'blocks of any size hold what was saved, also for the next owner (%i)',
  (run) => {
    const random = seeded(200 * SEED + run);
    const file = path.join(scratchFolder(), 'state.db');
    const model = new Map<string, string[]>();
    let nextNew = 0;
    for (let owner = 0; owner < 3; owner++) {
      const { store, table, commit, save } = open(file, 30_000);
      const neighbours = ['a', 'b', 'c'].map((name) => store.table(name, ROW_CODEC));
      for (let round = 0; round < 8; round++) {
        // Stretches of keys are filled and emptied together, so that blocks split, shrink and go.
        const [start, deleting] = [random(3000), random(3) === 0];
        for (let number = start; number < start + 600; number += 1 + random(run + 1)) {
          const key = integerKey(number);
          const value = [
            'x'.repeat(random(200) === 0 ? random(20_000) : random([10, 300][run % 2])),
          ];
          expect(table.get(key)).toEqual(model.get(key));
          if (deleting) {
            if (model.delete(key)) table.delete(key);
          } else if (random(10) === 0) {
            const fresh = key + integerKey(nextNew++);
            table.insert(fresh, value);
            model.set(fresh, value);
          } else {
            table.put(key, value);
            model.set(key, value);
          }
        }
        neighbours[random(3)].put(integerKey(random(3000)), ['neighbour']);
        commit();
        if (round === 7 || random(3) === 0) save();
        else store.pack();
        expect(table.scan('', KEY_END, Infinity)).toEqual(
          [...model].sort((a, b) => (a[0] < b[0] ? -1 : 1)),
        );
      }
      store.close();
    }

    const { table, commit, save } = open(file);
    for (const key of model.keys()) table.delete(key);
    commit();
    save();
    expect(table.stored.isEmpty, 'no row is left in the file').toBe(true);
  },
);

test('a long save moves the checkpoint only with its last step', () => {
  const file = new StateFile('');
  const store = new Store(file, () => 1e8);
  onTestFinished(() => store.close());
  const table = store.table('t', ROW_CODEC);
  const count = 2.5 * STEP_ENTRIES;
  for (let number = 0; number < count; number++) table.put(integerKey(number), [number]);
  store.logChanges(() => {});
  const steps = [1, 2, 3].map(() => [
    store.saveSome(CHECKPOINT),
    file.checkpoint(),
    table.scan('', KEY_END, Infinity).length,
  ]);
  expect(steps).toEqual([
    [false, undefined, count],
    [false, undefined, count],
    [true, CHECKPOINT, count],
  ]);
});

test('the filter of evicted keys denies none that it has, and most others', () => {
  const filter = new KeyFilter(20_000);
  const keys = Array.from({ length: 20_000 }, (_, number) => integerKey(number));
  const [added, others] = [keys.filter((_, i) => i % 2 === 0), keys.filter((_, i) => i % 2 === 1)];
  for (const key of added) filter.add(key);
  expect(added.filter((key) => !filter.mayHave(key))).toEqual([]);
  expect(others.filter((key) => filter.mayHave(key)).length).toBeLessThan(others.length / 20);
});

test('a key is logged once per commit, and never if it came and went', () => {
  const { table, commit } = open();
  table.put('hot', [1]);
  table.put('hot', [2]);
  table.put('brief', [1]);
  table.delete('brief');
  expect(commit()).toEqual([['hot', [2]]]);
  table.delete('hot');
  expect(commit()).toEqual([['hot', null]]);
  expect(commit()).toEqual([]);
});

test('the file takes only what was committed, and has one user at a time', () => {
  const file = path.join(scratchFolder(), 'state.db');
  const first = open(file);
  first.table.put('a', ['committed']);
  first.commit();
  first.save();
  first.table.put('a', ['uncommitted']);
  expect(() => first.save()).toThrow('only what was committed');
  expect(() => new StateFile(file)).toThrow('locked');
  first.store.close();
  expect(open(file).table.get('a')).toEqual(['committed']);
});
