/** The shipped scrape configuration, rules and dashboards, on real Prometheus and a running cluster. */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { parser } from '@prometheus-io/lezer-promql';
import { expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { type Sample, startPrometheus } from '../services/prometheus.js';
import { connect, newPrefix, services, withServices } from '../services/shared.js';
import { append } from '../support/records.js';
import { until } from '../support/until.js';
import { Project, type Running } from '../support/weir.js';
import {
  dashboards,
  DEPLOY,
  kustomization,
  manifestsOf,
  ruleGroups,
  rules,
  yamlOf,
} from './files.js';

/** `minutes` has a figure for every metric, and `strict` fails at the first unreadable record. */
const SQL = `
  CREATE STREAM ticks (k INT, at TIMESTAMP) WITH ('timestamp' = 'at', 'topic.partitions' = 2);
  CREATE MATERIALIZED VIEW minutes WITH ('retention.millis' = 1000) AS
    SELECT window_start, k, COUNT(*) AS n FROM TUMBLE(ticks, SIZE 1 MINUTE) GROUP BY window_start, window_end, k;
  CREATE STREAM strict AS SELECT k FROM ticks WITH ('source.deserialization.error.handling' = 'TERMINATE')`;

const TICKS = [
  ...Array.from({ length: 20 }, (_, minute) => ({
    partition: minute % 2,
    value: JSON.stringify({ k: minute % 3, at: new Date(minute * 60_000) }),
  })),
  { value: 'unreadable' },
];

/** The label that the configuration for machines gives. */
const FLEET = 'main';

function promtool(args: string[], input?: string) {
  const cwd = path.join(DEPLOY, 'prometheus');
  const { status, stdout, stderr } = spawnSync('promtool', args, { cwd, input, encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
}

function selectorsOf(expression: string) {
  const selectors: string[] = [];
  parser.parse(expression).iterate({
    enter({ name, from, to }) {
      if (name === 'VectorSelector') selectors.push(expression.slice(from, to));
    },
  });
  expect(selectors, expression).not.toEqual([]);
  return selectors;
}

const addressOf = async (weir: Running) => new URL((await weir.get('/healthz')).url).host;

/** The PodMonitor as a job, with the labels that Kubernetes would give these processes as pods. */
function podMonitorJob(supervisor: string, workers: string[]) {
  const [{ relabelings }] = manifestsOf('PodMonitor')[0].spec.podMetricsEndpoints;
  const labelsOf = (podLabels: Record<string, string>) =>
    Object.entries(podLabels).map(([name, value]) => [
      `__meta_kubernetes_pod_label_${name.replace(/\W/g, '_')}`,
      value,
    ]);
  return {
    job_name: 'pods',
    static_configs: manifestsOf('StatefulSet').map(({ spec: { template } }) => ({
      targets: template.spec.containers[0].args[0] === 'worker' ? workers : [supervisor],
      labels: {
        __meta_kubernetes_namespace: kustomization.namespace,
        ...Object.fromEntries(labelsOf(template.metadata.labels)),
      },
    })),
    relabel_configs: relabelings.map((each: Record<string, unknown>) => ({
      source_labels: each.sourceLabels,
      target_label: each.targetLabel,
      replacement: each.replacement,
    })),
  };
}

/** Only addresses and waiting times differ from the shipped files. No worker is listed at first. */
async function monitor(supervisor: string, workers: string[]) {
  const folder = new Project();
  const config = yamlOf('prometheus/prometheus.yml');
  config.global = { scrape_interval: '1s', evaluation_interval: '1s' };
  config.scrape_configs[0].static_configs[0].targets = [supervisor];
  config.scrape_configs.push(podMonitorJob(supervisor, workers));
  const groups = ruleGroups.map(({ name, rules: own }) => ({
    name,
    rules: own.map((rule) => ({ ...rule, for: undefined })),
  }));
  folder.write('prometheus.yml', stringify(config));
  folder.write('rules.yml', stringify({ groups }));
  const listWorkers = (targets: string[]) => folder.write('workers.yml', stringify([{ targets }]));
  listWorkers([]);
  const prometheus = await startPrometheus(folder.path('prometheus.yml'));
  onTestFinished(() => prometheus.kill());

  const { query } = prometheus;
  const found = (expression: string) =>
    until(`${expression} has a value`, async () => {
      const samples = (await query(expression)).filter(({ value }) => !Number.isNaN(value));
      return samples.length > 0 && samples;
    }) as Promise<Sample[]>;
  const gone = (expression: string) =>
    until(`${expression} is empty`, async () => (await query(expression)).length === 0);
  return { query, found, gone, listWorkers };
}

type Monitor = Awaited<ReturnType<typeof monitor>>;

const asGrafanaSendsIt = (expression: string) =>
  expression
    .replaceAll('$fleet', FLEET)
    .replaceAll('$processor', 'minutes')
    .replaceAll('$__rate_interval', '5m');

/** Without names, which functions drop, and rounded, since the two are scraped moments apart. */
const comparable = (samples: Sample[]) =>
  samples
    .map(({ labels, value }) => `${Object.values(labels).join()} ${value.toPrecision(4)}`)
    .sort();

async function expectDashboardsToWork({ query, found }: Monitor) {
  const variables = dashboards.flatMap(({ templating }) => templating.list);
  for (const { name, query: definition } of variables.filter(({ type }) => type === 'query')) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(definition)!;
    const choices = (await found(asGrafanaSendsIt(selector))).map(({ labels }) => labels[label]);
    expect(choices).toContain(asGrafanaSendsIt(`$${name}`));
  }

  const targets = dashboards.flatMap(({ panels }) => panels.flatMap((each) => each.targets ?? []));
  for (const { expr, legendFormat = '' } of targets) {
    const expression = asGrafanaSendsIt(expr);
    for (const selector of selectorsOf(expression)) {
      expect(selector).toContain(`fleet="${FLEET}"`);
      await found(selector);
    }
    const [{ labels }] = await found(expression);
    expect(Object.keys(labels).sort(), expr).toEqual(
      (legendFormat.match(/(?<={{)\w+/g) ?? []).sort(),
    );

    // The supervisor alone has each figure once. Totals stand in for rates, which depend on timing.
    const totals = expression.replace(/\b(?:rate|increase)\(([^[]*)\[5m\]\)/g, '$1');
    const supervisors = totals.replace(/\bweir_\w+{/g, '$&job="weir-supervisor", ');
    await until(`${expr} counts nothing twice`, async () => {
      const [all, once] = await Promise.all([totals, supervisors].map(query));
      return comparable(all).join() === comparable(once).join();
    });
  }
}

withServices('Prometheus', () => {
  test('accepts both configurations, and the rules pass their unit tests', () => {
    promtool(['check', 'config', '--lint-fatal', 'prometheus.yml', 'compose.yml']);
    const cases = fs.readdirSync(path.join(DEPLOY, 'prometheus/tests'));
    promtool(['test', 'rules', ...cases.map((file) => `tests/${file}`)]);
  });

  test('finds the workers, feeds every panel and rule, and alerts as the cluster goes down', async () => {
    const prefix = newPrefix();
    const env = { WEIR_KAFKA: services.kafka, WEIR_REDIS: services.redis, WEIR_PREFIX: prefix };
    const workers = [0, 1].map(() => new Project(undefined, env).start(['worker', '--port', '0']));
    const workerAddresses = await Promise.all(workers.map(addressOf));
    const supervisor = new Project(SQL, env).serve('--workers', '0');
    const prometheus = await monitor(await addressOf(supervisor), workerAddresses);
    const { found, gone } = prometheus;
    const ofFleet = (name: string, labels = '') => `${name}{fleet="${FLEET}", ${labels}}`;
    const firing = (alert: string, labels = '') =>
      ofFleet('ALERTS', `alertstate="firing", alertname="${alert}", ${labels}`);

    prometheus.listWorkers(workerAddresses);
    await found(`count(${ofFleet('up', 'job="weir-worker"')} == 1) == 2`);
    // A rate needs a sample from before the records.
    await supervisor.ready();
    await found(`count by (job) (${ofFleet('weir_rejects_total', 'job="weir-supervisor"')})`);
    await append(await connect(prefix), 'ticks', TICKS);
    for (const job of ['weir-supervisor', 'weir-worker']) {
      const ofMinutes = (name: string) => ofFleet(name, `job="${job}", processor="minutes"`);
      await found(`sum(${ofMinutes('weir_records_in_total')}) == ${TICKS.length}`);
      await found(`sum(${ofMinutes('weir_rows_expired_on_arrival_total')}) > 0`);
      await found(`sum(${ofMinutes('weir_lag_records')}) == 0`);
    }
    await found(firing('WeirProcessorFailed', 'processor="strict"'));
    await found(firing('WeirRejectsHigh', 'processor="minutes", reason="unreadable"'));
    // The lower partition's last row is at minute 18, and rows may be 10 s late.
    const watermark = ofFleet(
      'processor:weir_watermark_timestamp_seconds:min',
      'processor="minutes"',
    );
    await found(`${watermark} >= ${18 * 60 - 10} < ${19 * 60}`);

    for (const weir of [supervisor, ...workers])
      promtool(['check', 'metrics'], await (await weir.get('/metrics')).text());
    for (const selector of rules.flatMap(({ expr }) => selectorsOf(expr))) await found(selector);
    await expectDashboardsToWork(prometheus);
    const scalingQuery = manifestsOf('ScaledObject')[0].spec.triggers[0].metadata.query;
    await found(`${scalingQuery} > 0`);
    await found(`count(up{fleet="${kustomization.namespace}", job="weir-worker"}) == 2`);
    await gone(firing('WeirSupervisorDown'));

    await supervisor.stop('SIGKILL');
    await found(firing('WeirSupervisorDown'));
    await gone(scalingQuery);
    await found(`${ofFleet('processor:weir_lag_records:sum', 'processor="strict"')} > 0`);
    await gone(firing('WeirNoWorkers'));

    await Promise.all(workers.map((worker) => worker.stop('SIGKILL')));
    await found(firing('WeirNoWorkers'));
  });
});
