/** What no schema knows: that the files of deploy/ agree with Weir, and with each other. */
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readSettingsFile } from '../../src/cli/settings-file.js';
import { DRAIN_TIMEOUT_MS } from '../../src/limits.js';
import { Project, ROOT, Running } from '../support/weir.js';
import { DEPLOY, kustomization, manifestsOf, rules, textOf, yamlOf } from './files.js';

const dockerfile = textOf('Dockerfile');
const { services } = yamlOf('compose.yaml');
const workflow = yamlOf('ci/github-actions.yml');
const statefulSets = manifestsOf('StatefulSet');
const pods = statefulSets.map(({ spec }) => spec.template.spec);
const pageOf = (name: string) => fs.readFileSync(path.join(ROOT, 'docs', name), 'utf8');

const steps = Object.values<{ steps: { name?: string; run?: string }[] }>(workflow.jobs).flatMap(
  (job) => job.steps,
);

/** Each `weir ...` that starts a line, a code span or a container's command, up to the shell's next sign. */
const commandsIn = (text: string) =>
  [...text.matchAll(/(?:^ *|`|exec \w+ |-- )weir ([a-z][\w ./-]*)/gm)].map(([, line]) =>
    line.trim(),
  );

describe('the command line', () => {
  const commandLines = new Set<string>([
    JSON.parse(/^CMD (.*)/m.exec(dockerfile)![1]).join(' '),
    ...[services.supervisor, services.worker].map(({ command }) => command.join(' ')),
    ...pods.map(({ containers }) => containers[0].args.join(' ')),
    ...steps.flatMap(({ run = '' }) => commandsIn(run)),
    ...['deployment.md', 'operations.md'].map(pageOf).flatMap(commandsIn),
  ]);

  /** Weir names the first word that it does not know. If that is this last flag, it knew the others. */
  const LAST_FLAG = '--and-do-nothing';
  const complaintAbout = (line: string) => new Project().refused([...line.split(' '), LAST_FLAG]);

  test.each([...commandLines])('accepts weir %s', async (line) => {
    expect(await complaintAbout(line)).toContain(`unknown option '${LAST_FLAG}'`);
  });

  test.each(['wroker', 'run --worker 0', 'worker --port http'])('refuses weir %s', async (line) => {
    expect(await complaintAbout(line)).not.toContain(LAST_FLAG);
  });

  test.each(['run', 'worker'])('weir %s reads every variable that is set', async (command) => {
    const { stdout } = await new Project().ok([command, '--help']);
    const variablesIn = (text: string) => text.match(/\bWEIR_\w+/g)!;
    const set = variablesIn(dockerfile + JSON.stringify([services, pods, workflow]));
    expect(variablesIn(stdout)).toEqual(expect.arrayContaining(set));
  });
});

describe('the containers', () => {
  const [, imageUser] = /^USER (\d+):/m.exec(dockerfile)!;
  const [, dataFolder] = /WEIR_DATA=(\S+)/.exec(dockerfile)!;

  test("run as the image's user, who is not root, with a volume on the data folder", () => {
    expect(Number(imageUser)).toBeGreaterThan(0);
    expect(dockerfile).toContain(`VOLUME ${dataFolder}\n`);
    expect(services.supervisor.volumes).toContain(`views:${dataFolder}`);
    for (const { spec } of statefulSets) {
      const { securityContext, containers } = spec.template.spec;
      expect(securityContext.runAsUser).toBe(Number(imageUser));
      expect(containers[0].volumeMounts).toContainEqual({
        name: spec.volumeClaimTemplates[0].metadata.name,
        mountPath: dataFolder,
      });
    }
  });

  test('get longer to stop than Weir takes', () => {
    const graceSeconds = [
      ...pods.map((pod) => pod.terminationGracePeriodSeconds),
      ...[services.supervisor, services.worker].map((each) => parseInt(each.stop_grace_period)),
    ];
    expect(1000 * Math.min(...graceSeconds)).toBeGreaterThan(DRAIN_TIMEOUT_MS);
  });

  test('of compose mount folders that exist, and are scraped where they listen', () => {
    const mounted = JSON.stringify(services).match(/(?<="|:-)\.\.?\/[\w./]+/g)!;
    expect(mounted.filter((folder) => !fs.existsSync(path.join(DEPLOY, folder)))).toEqual([]);
    const [discovery] = yamlOf('prometheus/compose.yml').scrape_configs[1].dns_sd_configs;
    expect(services[discovery.names[0]].command.join(' ')).toBe(
      `worker --host 0.0.0.0 --port ${discovery.port}`,
    );
  });

  test('of Kubernetes are the ones that the other resources name', () => {
    const selected = (labels: object) =>
      statefulSets
        .filter(({ spec }) =>
          Object.entries(labels).every(([name, is]) => spec.template.metadata.labels[name] === is),
        )
        .map(({ metadata }) => metadata.name);
    const [supervisor, workers] = statefulSets.map(({ metadata }) => metadata.name);
    for (const { metadata, spec } of statefulSets)
      expect(selected(spec.selector.matchLabels)).toEqual([metadata.name]);
    for (const { metadata, spec } of manifestsOf('Service'))
      expect(selected(spec.selector)).toEqual([metadata.name]);
    const specOf = (kind: string) => manifestsOf(kind)[0].spec;
    expect(selected(specOf('PodMonitor').selector.matchLabels)).toEqual([supervisor, workers]);
    expect(selected(specOf('PodDisruptionBudget').selector.matchLabels)).toEqual([workers]);
    expect(specOf('ScaledObject').scaleTargetRef.name).toBe(workers);
  });

  test('of Kubernetes get a settings file that Weir can read', async () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('KAFKA_PASSWORD', 'for Kafka').stubEnv('REDIS_PASSWORD', 'for Redis');
    const [file] = kustomization.configMapGenerator[0].files;
    expect(await readSettingsFile(path.join(DEPLOY, 'kubernetes', file))).toMatchObject({
      kafka: { sasl: { password: 'for Kafka' } },
      redis: { password: 'for Redis' },
    });
  });
});

describe('the CI workflow', () => {
  /** Runs a step as GitHub does, with a `weir` that prints its arguments and exits as told. */
  function runStep(name: string, exitCode: number, env: object) {
    const project = new Project();
    const script = `weir() { printf '<%s>' "$@"; return ${exitCode}; }
      ${steps.find((step) => step.name === name)!.run}`;
    const summary = project.path('summary');
    const shell = new Running(['bash', '-eo', 'pipefail', '-c', script], project.folder, {
      ...env,
      GITHUB_STEP_SUMMARY: summary,
    });
    return { shell, summary };
  }

  test.each([
    { code: 0, agreed: false, passes: true },
    { code: 1, agreed: true, passes: false },
    { code: 2, agreed: false, passes: true },
    { code: 3, agreed: false, passes: false },
    { code: 3, agreed: true, passes: true },
  ])('a plan with code $code, rebuild agreed $agreed, passes: $passes', async (each) => {
    const { shell, summary } = runStep('Plan', each.code, { REBUILD_AGREED: String(each.agreed) });
    expect((await shell.exited) === 0).toBe(each.passes);
    expect(fs.readFileSync(summary, 'utf8')).toContain('<plan><--exit-code>');
  });

  test.each([
    ['', '<apply>'],
    ['totals daily', '<apply><--rebuild=totals><--rebuild=daily>'],
  ])('rebuilds just what is named in "%s"', async (names, args) => {
    const { shell } = runStep('Apply', 0, { REBUILD: names });
    expect([await shell.exited, shell.stdout]).toEqual([0, args]);
  });
});

test('the manual has a section for each alert, and for no other', () => {
  expect(pageOf('operations.md').match(/(?<=^### )Weir\w+/gm)).toEqual(
    rules.flatMap(({ alert }) => alert ?? []),
  );
});
