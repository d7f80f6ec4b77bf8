import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { messageOf } from '../../src/errors.js';
import { COMMIT_STEPS } from '../../src/task/spec.js';
import { readTopic } from '../support/records.js';
import { SEED } from '../support/scratch.js';
import { simulate } from '../support/simulate.js';
import type { Simulation } from '../support/simulation.js';

const failureOf = (work: Promise<unknown>) => work.then(() => 'it did not fail', messageOf);

function stepsFor(simulation: Simulation, partitions: number) {
  const deploy = (names: string, sql: string) =>
    simulation.deploy(sql, { partitions, rebuild: names.split(' ').filter(Boolean) });
  return {
    deploy: (names: string, lines: string[]) => deploy(names, lines.join('\n')),
    file: (name: string, lines: string[]) => void simulation.write(name, lines.join('\n')),
    async plan(names: string, lines: string[]) {
      const [sql, ...wanted] = lines.join('\n').split('\n--> ');
      const { processors } = await simulation.preview(sql, {
        rebuild: names.split(' ').filter(Boolean),
      });
      expect(
        processors.flatMap(({ name, action, reasons, warnings }) => [
          `${name}: ${action}`,
          ...reasons,
          ...warnings,
        ]),
      ).toEqual(wanted);
    },
    async change(_: string, lines: string[]) {
      await this.plan('', lines);
      await deploy('', lines.join('\n').split('\n--> ')[0]);
    },
    async sql(_: string, lines: string[]) {
      for (const statement of lines.join('\n').split(/;$/m).filter(Boolean))
        await simulation.query(statement);
    },
    once: () => simulation.run('once'),
    final: () => simulation.run('final'),
    async input(args: string, lines: string[]) {
      const [topic, whole] = args.split(' ');
      const count = (await simulation.log.bounds(topic)).length;
      const records = lines.map((line, index) => {
        const [key, value] = line.includes(' =>') ? line.split(/ => ?/) : [null, line];
        const place =
          key === null
            ? index
            : [...key].reduce((sum, character) => sum + character.charCodeAt(0), 0);
        return { key, value: value || null, partition: whole ? count - 1 : place % count };
      });
      await simulation.append(topic, records);
    },
    async rows(sql: string, lines: string[]) {
      const inOrder = (rows: string[]) => (sql.includes('ORDER BY') ? rows : rows.toSorted());
      expect(inOrder(await simulation.query(sql)), sql).toEqual(inOrder(lines));
    },
    async text(sql: string, lines: string[]) {
      expect((await simulation.rows(sql)).map(({ plan }) => plan)).toEqual(lines);
    },
    async records(topic: string, lines: string[]) {
      const records = (await readTopic(simulation.log, topic)).map(
        ({ key, value }) => `${key} => ${value}`,
      );
      expect(records.toSorted(), topic).toEqual(lines.toSorted());
    },
    async refused(names: string, lines: string[]) {
      const [sql, ...wanted] = lines.join('\n').split('\n--> ');
      const message = await failureOf(deploy(names, sql));
      expect(wanted).not.toEqual([]);
      for (const words of wanted) expect(message).toContain(words);
    },
    async fails(sql: string, lines: string[]) {
      expect(await failureOf(simulation.query(sql))).toContain(lines.join('\n'));
    },
  };
}

async function runScript(text: string, simulation: Simulation, partitions: number) {
  const steps = stepsFor(simulation, partitions);
  for (const section of text.split(/^== /m).slice(1)) {
    const [head, ...body] = section.split('\n');
    const [, name, args] = /^(\w+) ?(.*)$/.exec(head)!;
    await steps[name as keyof typeof steps](
      args,
      body.filter((line) => line !== '' && !line.startsWith('#')),
    );
  }
}

const scripts = fs.readdirSync(import.meta.dirname).filter((name) => name.endsWith('.script'));

describe.each(scripts)('%s', (name) => {
  const text = fs.readFileSync(path.join(import.meta.dirname, name), 'utf8');

  test('straight', () => runScript(text, simulate(), 1));

  test('on three partitions, with a crash at every step of the commit', async () => {
    const simulation = simulate({ seed: SEED, crashes: true, losesFiles: true, cacheBytes: 2000 });
    await runScript(text, simulation, 3);
    expect([...simulation.crashesAt.keys()].toSorted()).toEqual(COMMIT_STEPS.toSorted());
  });
});
