/** Makes the catalog say what a project's files say. A crash at any point leaves it safe to run again. */
import { randomBytes } from 'node:crypto';
import type { Catalog, CatalogChange, CatalogWriter } from '../catalog/catalog.js';
import { type Deployment, internalTopicsOf, tasksOf } from '../catalog/deployment.js';
import type { Log, Topic } from '../log/log.js';
import type { PlannedProcessor } from '../plan/derive.js';
import type { Project } from '../plan/project.js';
import { startOffsets } from '../task/start.js';
import type { Logger } from '../telemetry/logger.js';
import { foldName } from '../values/names.js';
import { planChanges, type ProcessorChange, replacesRows, sameData } from './changes.js';
import { fence, followSources } from './growth.js';
import { deleteRows, prepareTopics } from './user-topics.js';

export async function deploy(
  log: Log,
  writer: CatalogWriter,
  project: Project,
  rebuild: readonly string[],
  logger: Logger,
): Promise<void> {
  const { catalog } = writer;
  const changes = planChanges(project, catalog, rebuild);
  const topics = await prepareTopics(log, catalog, project, logger);

  // From here on the old versions cannot go on, since their rows are about to be deleted.
  const rebuilt = changes.filter((change) => change.kind === 'rebuild');
  await writer.commit(rebuilt.map(({ deployed }) => entryOf({ ...deployed, state: 'retired' })));
  // Only now, or a task on an outside worker would just start again.
  await fence(
    log,
    rebuilt.flatMap(({ deployed }) => tasksOf(deployed)),
  );

  const deployments = new Map<string, Deployment>();
  for (const change of changes) {
    const deployment = await apply(log, change, topics, deployments);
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
  await fence(
    log,
    changes.flatMap((change) => (change.kind === 'stop' ? tasksOf(change.deployed) : [])),
  );
  await followSources(log, writer, logger);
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

async function apply(
  log: Log,
  change: ProcessorChange,
  topics: ReadonlyMap<string, Topic>,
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
  const [sourceTopic, sinkTopic] = [plan.source, plan.sink].map(
    ({ topic }) => topics.get(topic) as Topic,
  );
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
      plan.stages[stage - 1]?.shuffleBy?.length === 0 ? 1 : sourceTopic.partitions,
    ),
    sourceTopicId: sourceTopic.id,
    sinkTopicId: sinkTopic.id,
    internalTopicIds: {},
    sinkPartitions: sinkTopic.partitions,
    startOffsets: await startOffsets(log, plan.source, sourceStart),
    sinkStart:
      change.kind === 'rebuild' ? await clearSink(log, change.deployed, planned) : undefined,
  };
  const internal = await Promise.all(
    internalTopicsOf(deployment).map((topic) => log.ensureTopic(topic)),
  );
  return {
    ...deployment,
    internalTopicIds: Object.fromEntries(internal.map(({ name, id }) => [name, id])),
  };
}

/** Takes the old version's rows out of the sink, and says where the new one's begin. */
async function clearSink(
  log: Log,
  old: Deployment,
  { plan }: PlannedProcessor,
): Promise<readonly number[] | undefined> {
  const { topic, kind, changing } = old.plan.sink;
  if ((await log.topic(topic))?.id !== old.sinkTopicId) return undefined;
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
