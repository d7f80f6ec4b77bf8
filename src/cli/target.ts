/** The topic that `load` or `publish` writes to, and what is declared on it. */
import { Catalog } from '../catalog/catalog.js';
import { counted, WeirError } from '../errors.js';
import { KeylessRecordError, type Log, type Topic } from '../log/log.js';
import { cleanupFor, layoutFor, type Relation } from '../plan/relation.js';
import { topicNameFault } from '../plan/topics.js';
import { foldName } from '../values/names.js';
import type { ProjectOption } from './options.js';
import { definedInFiles } from './project.js';
import { say } from './terminal.js';

export interface TargetOptions extends ProjectOption {
  readonly partitions?: number;
  readonly partition?: number;
}

export class Target {
  readonly partitions: number;

  private constructor(
    private readonly log: Log,
    readonly name: string,
    private readonly relations: readonly Relation[],
    private readonly existing: Topic | undefined,
    { partitions, partition = 0 }: TargetOptions,
  ) {
    const declared = relations.find((relation) => relation.partitions);
    this.partitions = existing?.partitions ?? partitions ?? declared?.partitions ?? 1;
    if (!existing && declared && declared.partitions !== this.partitions) {
      throw new WeirError(
        `${declared.name} has 'topic.partitions' = ${String(declared.partitions)}, not ${this.partitions}.`,
        'Leave out --partitions.',
      );
    }
    const has = `The topic ${name} ${existing ? 'has' : 'would have'} ${counted(this.partitions, 'partition')}`;
    if (partition >= this.partitions)
      throw new WeirError(`${has}, numbered from 0, so there is no partition ${partition}.`);
    if (partitions !== undefined && partitions !== this.partitions)
      say(`${has}; --partitions counts only for a new topic.`);
  }

  /** With `needsTypes` a mistake in the files is an error, since it might hide the topic's relation. */
  static async find(
    log: Log,
    name: string,
    options: TargetOptions,
    needsTypes: boolean,
  ): Promise<Target> {
    const fault = topicNameFault(name);
    if (fault) throw new WeirError(`${JSON.stringify(name)} cannot be written to: ${fault}.`);
    const catalog = await Catalog.read(log);
    let known: readonly Relation[] = catalog.relations;
    if (!known.some(({ topic }) => topic === name)) {
      const inFiles = await definedInFiles(options, catalog).catch((error: unknown) => {
        if (needsTypes || !(error instanceof WeirError)) throw error;
        return { relations: [] };
      });
      known = [...known, ...inFiles.relations];
    }
    const relations = known.filter(({ topic }) => topic === name);
    const existing = await log.topic(name);
    const namesake = known.find((relation) => foldName(relation.name) === foldName(name));
    if (namesake && relations.length === 0 && !existing) {
      const hint =
        namesake.kind === 'view'
          ? 'Write to the topic that it reads.'
          : `Its topic is ${namesake.topic}.`;
      throw new WeirError(`${name} names a relation, not a topic.`, hint);
    }
    const written = relations.find((relation) => relation.written?.watermarked);
    if (written) {
      say(
        `warning: a processor writes this topic, and its readers follow that one's watermark. If others write there too, set 'outside.producers' = true on ${written.name}.`,
      );
    }
    return new Target(log, name, relations, existing, options);
  }

  /** Those that give rows their types and key: one with a key if there is any, and otherwise all. */
  get typing(): readonly Relation[] {
    const keyed = this.relations.find(({ key }) => key);
    return keyed ? [keyed] : this.relations;
  }

  /** Creates the topic if it is missing. It cannot be compacted if some records have no key. */
  async prepare(allKeyed: boolean): Promise<void> {
    const { name, partitions } = this;
    const cleanup = cleanupFor(this.relations);
    const topic =
      this.existing ??
      (await this.log.ensureTopic({
        ...layoutFor(this.relations, partitions),
        name,
        ...cleanup,
        compact: cleanup.compact && allKeyed,
      }));
    if (topic.compact && !allKeyed) throw new KeylessRecordError(name);
    if (topic.partitions !== partitions) {
      throw new WeirError(
        `The topic ${name} has just been created with ${counted(topic.partitions, 'partition')}.`,
        'Nothing was written. Try again.',
      );
    }
  }
}
