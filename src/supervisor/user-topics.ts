/** The topics that a project's relations are on. */
import { WeirError } from '../errors.js';
import { KEY_OVERHEAD_BYTES, KEY_SET_BYTES_MAX, TRANSACTION_BYTES } from '../limits.js';
import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Log, Topic } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { readRange } from '../log/read-range.js';
import { cleanupFor, type Relation } from '../plan/relation.js';

/** Creates the topic of these relations if it is missing, and checks it against them if not. */
export async function ensureUserTopic(
  log: Log,
  name: string,
  relations: readonly Relation[],
  defaultPartitions: number,
): Promise<Topic> {
  const partitions =
    relations.find((relation) => relation.partitions)?.partitions ?? defaultPartitions;
  const topic = await log.ensureTopic({ name, partitions, ...cleanupFor(relations) });
  const odd = relations.find(
    (relation) => (relation.partitions ?? topic.partitions) !== topic.partitions,
  );
  if (!odd) return topic;
  throw new WeirError(
    `${odd.name} asks for 'topic.partitions' = ${String(odd.partitions)}, but the topic ${name} has ${topic.partitions}.`,
    "Remove the property, or give the relation a 'topic' of its own.",
  );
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
        if (outbox.pendingBytes >= TRANSACTION_BYTES) await outbox.commit();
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
