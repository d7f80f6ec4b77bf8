/** Makes the catalog say what a project's files say. A crash at any point leaves it safe to run again. */
import { randomBytes } from 'node:crypto';
import type { Catalog, CatalogChange, CatalogWriter } from '../catalog/catalog.js';
import {
  type Deployment,
  internalTopicsOf,
  type Outlet,
  outletsOf,
  tasksOf,
} from '../catalog/deployment.js';
import { functionId } from '../functions/user/definition.js';
import type { Log, Topic } from '../log/log.js';
import type { PlannedProcessor } from '../plan/processor.js';
import type { Project } from '../plan/project.js';
import type { Relation } from '../plan/relation.js';
import { sourceOf, sourcesOf } from '../plan/stages.js';
import { UserFunctions } from '../plan/user-functions.js';
import { startOffsets } from '../task/start.js';
import type { Logger } from '../telemetry/logger.js';
import { foldName } from '../values/names.js';
import { planChanges, type ProcessorChange, replacesRows } from './changes.js';
import { changeableSettingsOf, mapSources, sameData } from './difference.js';
import { fence, followSources } from './growth.js';
import { deleteRows, prepareTopics } from './user-topics.js';

/** By topic, where the rows of the relation that is defined on it begin. */
type Starts = Map<string, readonly number[] | undefined>;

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
  const retired = [
    ...new Set(changes.flatMap((change) => (change.kind === 'rebuild' ? change.retired : []))),
  ];
  await writer.commit(retired.map((deployed) => entryOf({ ...deployed, state: 'retired' })));
  // Only now, or a task on an outside worker would just start again.
  await fence(log, retired.flatMap(tasksOf));

  const starts: Starts = new Map();
  const sinks = project.processors.flatMap(({ plan }) => plan.sinks);
  for (const outlet of catalog.deployments
    .flatMap(outletsOf)
    .filter(({ sink }) => sink.processor !== undefined)) {
    const start =
      outlet.deployment.state === 'retired' ? await clearSink(log, outlet, sinks) : outlet.start;
    starts.set(outlet.sink.topic, start ?? starts.get(outlet.sink.topic));
  }
  const deployments = new Map<string, Deployment>();
  for (const change of changes) {
    const deployment = await apply(log, change, topics, starts);
    deployments.set(foldName(deployment.name), deployment);
    describe(change, deployment, logger);
  }
  const succeeded = retired.filter(({ name }) => !deployments.has(foldName(name)));
  const untouched = catalog.deployments.filter(
    ({ name, state }) => state === 'stopped' && !deployments.has(foldName(name)),
  );
  await writer.commit([
    ...succeeded.map(({ name }): CatalogChange => ({ kind: 'processor', name })),
    ...[...deployments.values()]
      .filter((each) => !sameData(each, catalog.deployment(each.name)))
      .map(entryOf),
    ...relationChanges(catalog, project, [...deployments.values(), ...untouched]),
    ...functionChanges(catalog, project),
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

/** What it takes to get from one list of entries to another. */
function differences<T>(
  old: readonly T[],
  wanted: readonly T[],
  nameOf: (entry: T) => string,
): { name: string; value?: T }[] {
  const byName = (list: readonly T[]): Map<string, T> =>
    new Map(list.map((entry) => [foldName(nameOf(entry)), entry]));
  const [before, after] = [old, wanted].map(byName);
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((name) => !sameData(before.get(name), after.get(name)))
    .map((name) => ({ name, value: after.get(name) }));
}

/** A relation whose processor has stopped stays, so that its rows can still be read. */
function relationChanges(
  catalog: Catalog,
  project: Project,
  deployments: readonly Deployment[],
): CatalogChange[] {
  const owned = deployments
    .flatMap(({ plan }) => plan.sinks)
    .filter(({ processor }) => processor !== undefined);
  const kept = catalog.relations.filter(
    ({ name, processor }) =>
      processor !== undefined && owned.some((sink) => foldName(sink.name) === foldName(name)),
  );
  return differences(catalog.relations, [...kept, ...project.relations], ({ name }) => name).map(
    (change) => ({ kind: 'relation', ...change }),
  );
}

function functionChanges(catalog: Catalog, { functions: wanted }: Project): CatalogChange[] {
  const old = new UserFunctions(catalog.functions).ownedBy('file');
  return [
    ...differences(old.sources, wanted.sources, ({ name }) => name).map(
      (change): CatalogChange => ({ kind: 'source', ...change }),
    ),
    ...differences(old.functions, wanted.functions, functionId).map((change): CatalogChange => ({
      kind: 'function',
      ...change,
    })),
  ];
}

async function apply(
  log: Log,
  change: ProcessorChange,
  topics: ReadonlyMap<string, Topic>,
  starts: Starts,
): Promise<Deployment> {
  if (change.kind === 'stop') return { ...change.deployed, state: 'stopped' };
  const { plan, sql, relations, functions, anonymous } = change.planned;
  const written = { state: 'active', sql, relations, functions, anonymous } as const;
  if (change.kind !== 'keep') return create(log, change.planned, written, topics, starts);
  const { deployed } = change;
  const sources = sourcesOf(plan);
  const stages = mapSources(deployed.plan.stages, (source) => ({
    ...source,
    ...changeableSettingsOf(sources[source.id]),
  }));
  return { ...deployed, ...written, plan: { ...deployed.plan, stages } };
}

async function create(
  log: Log,
  { plan, relations }: PlannedProcessor,
  written: Pick<Deployment, 'state' | 'sql' | 'relations' | 'functions' | 'anonymous'>,
  topics: ReadonlyMap<string, Topic>,
  starts: Starts,
): Promise<Deployment> {
  const topicOf = ({ topic }: { topic: string }): Topic => topics.get(topic) as Topic;
  const sources = plan.stages.map(sourceOf);
  const widest = Math.min(
    plan.parallelism ?? Infinity,
    Math.max(...sourcesOf(plan).map((source) => topicOf(source).partitions)),
  );
  const offsets: number[][] = [];
  for (const source of sources) {
    const isDefined = relations.some(
      ({ name, processor }) => name === source?.relation && processor !== undefined,
    );
    offsets.push(
      source
        ? await startOffsets(log, source, isDefined ? starts.get(source.topic) : undefined)
        : [],
    );
  }
  const deployment: Deployment = {
    name: plan.name,
    incarnation: randomBytes(6).toString('hex'),
    planVersion: 1,
    ...written,
    plan,
    tasks: sources.map((source, stage) =>
      source ? topicOf(source).partitions : plan.stages[stage].single ? 1 : widest,
    ),
    topicIds: {},
    startOffsets: offsets,
    sinks: plan.sinks.map((sink) => ({
      partitions: topicOf(sink).partitions,
      start: sink.processor === undefined ? undefined : starts.get(sink.topic),
    })),
  };
  const internal = await Promise.all(
    internalTopicsOf(deployment).map((topic) => log.ensureTopic(topic)),
  );
  const all = [...[...sourcesOf(plan), ...plan.sinks].map(topicOf), ...internal];
  return { ...deployment, topicIds: Object.fromEntries(all.map(({ name, id }) => [name, id])) };
}

/** Takes an old version's rows out of its sink, and says where the next one's begin. */
async function clearSink(
  log: Log,
  { sink, start, deployment }: Outlet,
  successors: readonly Relation[],
): Promise<readonly number[] | undefined> {
  const { topic, kind, changing } = sink;
  if ((await log.topic(topic))?.id !== deployment.topicIds[topic]) return undefined;
  if (kind === 'table' || changing) await deleteRows(log, topic, start);
  if (!successors.some((successor) => replacesRows(sink, successor))) return start;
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
  const old = change.kind === 'rebuild' ? change.retired.flatMap((each) => each.plan.sinks) : [];
  for (const { name: relation, kind, topic, processor: owner } of plan.sinks) {
    if (!old.some((sink) => sink.topic === topic)) continue;
    if (kind === 'stream') {
      logger.warn(
        { processor, relation },
        "a stream keeps its rows, so the rebuild appends to it again and its readers see both; for a clean start give it a new 'topic'",
      );
    } else if (owner === undefined) {
      logger.warn(
        { processor, relation },
        'INSERT INTO does not own its table, so rows of the old query stay unless the new one has their keys',
      );
    }
  }
}
