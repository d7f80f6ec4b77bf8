/** The topics that a project's relations are on. */
import type { Catalog } from '../catalog/catalog.js';
import { WeirError } from '../errors.js';
import { KEY_OVERHEAD_BYTES, KEY_SET_BYTES_MAX } from '../limits.js';
import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Topic } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { readRange } from '../log/read-range.js';
import type { Project } from '../plan/project.js';
import { cleanupFor, layoutFor, type Relation } from '../plan/relation.js';
import { sourcesOf } from '../plan/stages.js';
import { REJECTS_TOPIC } from '../plan/topics.js';
import type { Logger } from '../telemetry/logger.js';

/** Creates what is missing. A sink gets as many partitions as its first source, unless it says otherwise. */
export async function prepareTopics(
  log: Log,
  catalog: Catalog,
  project: Project,
  logger: Logger,
): Promise<Map<string, Topic>> {
  await log.ensureTopic({ name: REJECTS_TOPIC, partitions: 1, compact: false, internal: true });
  const topics = new Map<string, Topic>();
  const isWritten = ({ name }: Relation): boolean =>
    project.processors.some(({ plan }) => plan.sinks.some((sink) => sink.name === name));
  const prepare = async (name: string, defaultPartitions = 1): Promise<Topic> => {
    const known = topics.get(name);
    if (known) return known;
    const [relations, deployed] = [project, catalog].map((each) =>
      each.relations.filter(({ topic }) => topic === name),
    );
    const topic = await log.ensureTopic({
      name,
      ...layoutFor(relations, defaultPartitions),
      ...cleanupFor(relations),
    });
    checkLayout(topic, relations, deployed, logger);
    await adjustCleanup(log, topic, relations, deployed, isWritten, logger);
    topics.set(name, topic);
    return topic;
  };
  for (const { plan } of project.processors) {
    const { partitions } = await prepare(sourcesOf(plan)[0].topic);
    for (const { topic } of plan.sinks) await prepare(topic, partitions);
  }
  for (const { topic } of project.relations) await prepare(topic);
  return topics;
}

/** A count that was right when it was deployed is no fault once the topic has grown. */
function checkLayout(
  topic: Topic,
  relations: readonly Relation[],
  deployed: readonly Relation[],
  logger: Logger,
): void {
  for (const { name, partitions = topic.partitions, replicas, processor, written } of relations) {
    const grown =
      partitions < topic.partitions && deployed.some((old) => old.partitions === partitions);
    if (partitions !== topic.partitions && !grown) {
      throw new WeirError(
        `${name} asks for 'topic.partitions' = ${partitions}, but the topic ${topic.name} has ${topic.partitions}.`,
        "Remove the property, or give the relation a 'topic' of its own.",
      );
    }
    const copies = topic.replicas ?? 1;
    if ((replicas ?? copies) !== copies)
      logger.warn(
        { topic: topic.name },
        `${name} asks for ${String(replicas)} replicas, but its topic has ${copies}`,
      );
    if (topic.restamps && (processor !== undefined || written?.watermarked)) {
      throw new WeirError(
        `${name} keeps its event time in its records' timestamps, which the topic ${topic.name} would replace.`,
        "Set the topic's message.timestamp.type to CreateTime, or let Weir create it.",
      );
    }
  }
}

/** Of a topic that exists, only what the relations have changed since the last deployment is changed. */
async function adjustCleanup(
  log: Log,
  topic: Topic,
  relations: readonly Relation[],
  deployed: readonly Relation[],
  isWritten: (relation: Relation) => boolean,
  logger: Logger,
): Promise<void> {
  const [wanted, before] = [relations, deployed].map(cleanupFor);
  const isOwn = deployed.some(({ processor }) => processor !== undefined);
  const compact = isOwn && wanted.compact !== before.compact ? wanted.compact : topic.compact;
  const retentionMs =
    wanted.retentionMs === before.retentionMs ? topic.retentionMs : wanted.retentionMs;
  const appender = relations.find(
    (relation) => isWritten(relation) && !cleanupFor([relation]).compact,
  );
  if (compact && appender) {
    throw new WeirError(
      `${appender.name} appends rows, but its topic ${topic.name} is compacted and would lose some.`,
      "Give it a 'topic' of its own.",
    );
  }
  if (compact && !wanted.compact) {
    logger.warn(
      { topic: topic.name },
      'the topic is compacted, so a stream or a table with another key on it will lose older rows',
    );
  }
  if (
    compact !== topic.compact ||
    retentionMs !== topic.retentionMs ||
    (isOwn && wanted.trimmed !== before.trimmed)
  ) {
    await log.setCleanup(topic.name, { ...wanted, compact, retentionMs });
  }
}

/** Writes a tombstone for every key from the given offsets on, so that readers see the old rows go. */
export async function deleteRows(
  log: Log,
  topic: string,
  from: readonly number[] = [],
): Promise<void> {
  const outbox = new Outbox(await log.openWriter());
  for (const [partition, { end }] of (await log.bounds(topic)).entries()) {
    const live = new Set<string>();
    let size = 0;
    const erase = async (): Promise<void> => {
      for (const key of live) {
        outbox.to(topic, partition).add(Date.now(), bytesOf(Buffer.from(key, 'latin1')), null);
        if (outbox.pendingBytes >= outbox.budgetBytes) await outbox.commit();
      }
      live.clear();
      size = 0;
    };
    for await (const stretch of readRange(
      log,
      { topic, partition, offset: from[partition] ?? 0 },
      end,
    )) {
      for (const record of recordsOf(stretch.batches, stretch.from, stretch.next)) {
        const key = record.key()?.toString('latin1');
        if (key === undefined) continue;
        if (!live.has(key)) size += key.length + KEY_OVERHEAD_BYTES;
        if (record.valueStart < 0) live.delete(key);
        else live.add(key);
      }
      if (size > KEY_SET_BYTES_MAX) await erase();
    }
    await erase();
  }
  await outbox.commit();
}
