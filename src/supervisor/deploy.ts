/** Makes the catalog say what a project's files say. A crash at any point leaves it safe to run again. */
import { randomBytes } from 'node:crypto';
import type { Catalog, CatalogChange, CatalogWriter } from '../catalog/catalog.js';
import { type Deployment, internalTopicsOf, tasksOf, writerId } from '../catalog/deployment.js';
import { WeirError } from '../errors.js';
import type { Log } from '../log/log.js';
import type { PlannedProcessor } from '../plan/derive.js';
import type { Project } from '../plan/project.js';
import { cleanupFor, type Relation } from '../plan/relation.js';
import { REJECTS_TOPIC } from '../plan/topics.js';
import { startOffsets } from '../task/start.js';
import type { Logger } from '../telemetry/logger.js';
import { foldName } from '../values/names.js';
import { planChanges, type ProcessorChange, replacesRows, sameData } from './changes.js';
import { deleteRows, ensureUserTopic } from './user-topics.js';

export async function deploy(
  log: Log,
  writer: CatalogWriter,
  project: Project,
  rebuild: readonly string[],
  logger: Logger,
): Promise<void> {
  const { catalog } = writer;
  const changes = planChanges(project, catalog, rebuild);
  const partitions = await prepareTopics(log, catalog, project, logger);

  for (const change of changes) {
    if (change.kind === 'rebuild' || change.kind === 'stop') await fence(log, change.deployed);
  }
  // From here on the old versions cannot go on, since their rows are about to be deleted.
  const rebuilt = changes.filter((change) => change.kind === 'rebuild');
  await writer.commit(rebuilt.map(({ deployed }) => entryOf({ ...deployed, state: 'retired' })));

  const deployments = new Map<string, Deployment>();
  for (const change of changes) {
    const deployment = await apply(log, change, partitions, deployments);
    deployments.set(foldName(deployment.name), deployment);
    describe(change, deployment, logger);
  }
  const changed = [...deployments.values()].filter(
    (each) => !sameData(each, catalog.deployment(each.name)),
  );
  const succeeded = rebuilt
    .map(({ deployed }) => deployed.name)
    .filter((name) => !deployments.has(foldName(name)));
  await writer.commit([
    ...succeeded.flatMap((name): CatalogChange[] => [
      { kind: 'processor', name },
      { kind: 'relation', name },
    ]),
    ...changed.map(entryOf),
    ...relationChanges(catalog, project),
  ]);
}

export async function fence(log: Log, deployment: Deployment): Promise<void> {
  for (const task of tasksOf(deployment)) await log.openWriter(writerId(task));
}

function entryOf(value: Deployment): CatalogChange {
  return { kind: 'processor', name: value.name, value };
}

/** A relation whose processor has stopped stays, so that its rows can still be read. */
function relationChanges(catalog: Catalog, project: Project): CatalogChange[] {
  const old = new Map(catalog.relations.map((relation) => [foldName(relation.name), relation]));
  const changed = project.relations.filter(
    (relation) => !sameData(relation, old.get(foldName(relation.name))),
  );
  for (const { name } of project.relations) old.delete(foldName(name));
  const removed = [...old.values()].filter(({ processor }) => processor === undefined);
  return [
    ...changed.map((value): CatalogChange => ({ kind: 'relation', name: value.name, value })),
    ...removed.map(({ name }): CatalogChange => ({ kind: 'relation', name })),
  ];
}

/** Gives each topic's partition count. A sink gets as many as its source, unless it says otherwise. */
async function prepareTopics(
  log: Log,
  catalog: Catalog,
  project: Project,
  logger: Logger,
): Promise<Map<string, number>> {
  await log.ensureTopic({ name: REJECTS_TOPIC, partitions: 1, compact: false });
  const partitions = new Map<string, number>();
  const prepare = async (name: string, defaultPartitions: number): Promise<number> => {
    const on = (relations: readonly Relation[]): Relation[] =>
      relations.filter(({ topic }) => topic === name);
    const count =
      partitions.get(name) ??
      (await prepareTopic(
        log,
        name,
        on(project.relations),
        on(catalog.relations),
        defaultPartitions,
        logger,
      ));
    partitions.set(name, count);
    return count;
  };
  for (const { plan } of project.processors)
    await prepare(plan.sink.topic, await prepare(plan.source.topic, 1));
  for (const { topic } of project.relations) await prepare(topic, 1);
  return partitions;
}

/** Of a topic that exists, only what the relations have changed since the last deployment is changed. */
async function prepareTopic(
  log: Log,
  name: string,
  relations: readonly Relation[],
  deployed: readonly Relation[],
  defaultPartitions: number,
  logger: Logger,
): Promise<number> {
  const topic = await ensureUserTopic(log, name, relations, defaultPartitions);
  const [wanted, before] = [relations, deployed].map(cleanupFor);
  const isOwn = deployed.some(({ processor }) => processor !== undefined);
  const compact = isOwn && wanted.compact !== before.compact ? wanted.compact : topic.compact;
  const retentionMs =
    wanted.retentionMs === before.retentionMs ? topic.retentionMs : wanted.retentionMs;
  const appender = relations.find(
    (relation) => relation.processor !== undefined && !cleanupFor([relation]).compact,
  );
  if (compact && appender) {
    throw new WeirError(
      `${appender.name} appends rows, but its topic ${name} is compacted and would lose some.`,
      "Give it a 'topic' of its own.",
    );
  }
  if (compact && !wanted.compact) {
    logger.warn(
      { topic: name },
      'the topic is compacted, so a stream or a table with another key on it will lose older rows',
    );
  }
  if (compact !== topic.compact || retentionMs !== topic.retentionMs)
    await log.setCleanup(name, { compact, retentionMs });
  return topic.partitions;
}

async function apply(
  log: Log,
  change: ProcessorChange,
  partitions: ReadonlyMap<string, number>,
  earlier: ReadonlyMap<string, Deployment>,
): Promise<Deployment> {
  if (change.kind === 'stop') return { ...change.deployed, state: 'stopped' };
  const { planned } = change;
  if (change.kind === 'keep') {
    const { deployed } = change;
    const source = { ...deployed.plan.source, onUnreadable: planned.plan.source.onUnreadable };
    return {
      ...deployed,
      state: 'active',
      sql: planned.sql,
      source: planned.source,
      plan: { ...deployed.plan, source },
    };
  }

  const { plan, sql, source } = planned;
  const sourcePartitions = partitions.get(plan.source.topic) as number;
  const sourceStart = earlier.get(foldName(source.processor ?? ''))?.sinkStart;
  const deployment: Deployment = {
    name: plan.name,
    incarnation: randomBytes(6).toString('hex'),
    planVersion: 1,
    state: 'active',
    sql,
    source,
    plan,
    tasks: plan.stages.map((_, stage) =>
      plan.stages[stage - 1]?.shuffleBy?.length === 0 ? 1 : sourcePartitions,
    ),
    sinkPartitions: partitions.get(plan.sink.topic) as number,
    startOffsets: await startOffsets(log, plan.source, sourceStart),
    sinkStart:
      change.kind === 'rebuild' ? await clearSink(log, change.deployed, planned) : undefined,
  };
  for (const topic of internalTopicsOf(deployment)) await log.ensureTopic(topic);
  return deployment;
}

/** Takes the old version's rows out of the sink, and says where the new one's begin. */
async function clearSink(
  log: Log,
  old: Deployment,
  { plan }: PlannedProcessor,
): Promise<readonly number[] | undefined> {
  const { topic, kind, changing } = old.plan.sink;
  if (kind === 'table' || changing) await deleteRows(log, topic, old.sinkStart);
  if (!replacesRows(old, plan)) return topic === plan.sink.topic ? old.sinkStart : undefined;
  const ends = (await log.bounds(topic)).map(({ end }) => end);
  if (kind === 'view' && !changing) {
    for (const [partition, offset] of ends.entries()) await log.trim({ topic, partition, offset });
  }
  return ends;
}

function describe(
  change: ProcessorChange,
  { name: processor, plan }: Deployment,
  logger: Logger,
): void {
  if (change.kind === 'keep') return;
  const verbs = {
    create: 'created',
    rebuild: 'rebuilt',
    stop: 'stopped, as no file defines it; its data is kept',
  };
  logger.info({ processor }, `processor ${verbs[change.kind]}`);
  if (
    change.kind === 'rebuild' &&
    plan.sink.kind === 'stream' &&
    change.deployed.plan.sink.topic === plan.sink.topic
  ) {
    logger.warn(
      { processor },
      "a stream keeps its rows, so the rebuild appends to it again and its readers see both; for a clean start give it a new 'topic'",
    );
  }
}
