/** Compares a project with what is deployed. It reads nothing and writes nothing. */
import type { Catalog } from '../catalog/catalog.js';
import { type Deployment, outletsOf } from '../catalog/deployment.js';
import { WeirError } from '../errors.js';
import type { InPlace } from '../plan/change/in-place.js';
import type { PlannedProcessor } from '../plan/processor.js';
import type { Project } from '../plan/project.js';
import type { Relation } from '../plan/relation.js';
import type { ProcessorPlan } from '../plan/stages.js';
import { sourceStagesOf } from '../plan/topology.js';
import { suggest } from '../sql/diagnostics.js';
import type { RejectReason } from '../telemetry/reports.js';
import { foldName } from '../values/names.js';
import { differenceFrom } from './difference.js';
import { insertsAgain, withDeployedNames } from './namesakes.js';

/** A statement may choose these for the processor that it makes. */
export interface Choices {
  readonly version?: number;
  /** By topic and partition, where another processor left off. */
  readonly offsets?: Readonly<Record<string, readonly number[]>>;
}

type Planned = Choices & { readonly planned: PlannedProcessor };

/** Plain data, since a command hands it to the supervisor. */
export type ProcessorChange = { readonly name: string } & (
  | (Planned & { readonly kind: 'create' | 'keep' })
  | (Planned & InPlace & { readonly kind: 'in place' })
  /** `retired` has its own old version, and any others whose relations it takes over. A `reason` is one that nobody has agreed to. */
  | (Planned & {
      readonly kind: 'rebuild';
      readonly retired: readonly string[];
      readonly reason?: string;
    })
  /** `prune` also deletes the topics that were made for it, and `drop` only those of views. */
  | { readonly kind: 'stop' | 'terminate' | 'restart' | 'prune' | 'drop' }
  | { readonly kind: 'replay'; readonly reasons: readonly RejectReason[]; readonly until: number }
);

/** For logs and events. */
export const OUTCOMES: Readonly<Record<ProcessorChange['kind'], string>> = {
  create: 'created',
  keep: 'started again',
  'in place': 'changed in place',
  rebuild: 'rebuilt',
  stop: 'stopped',
  terminate: 'terminated',
  restart: 'restarted',
  prune: 'pruned',
  drop: 'dropped',
  replay: 'takes rejects again',
};

export interface Intent {
  readonly rebuild?: readonly string[];
  readonly prune?: boolean;
  /** A terminated processor that goes on with its state. Any other leaves its name to a new start. */
  readonly resumed?: string;
}

/** Whether a new sink takes an old one's rows out of their topic. A stream keeps them, and so does whatever INSERT INTO wrote. */
export function replacesRows(old: Relation, sink: Relation): boolean {
  return (
    old.processor !== undefined &&
    old.topic === sink.topic &&
    (old.kind !== 'stream' || sink.kind !== 'stream')
  );
}

export function isSameRelation(old: Relation, sink: Relation): boolean {
  return (
    old.processor !== undefined &&
    sink.processor !== undefined &&
    foldName(old.name) === foldName(sink.name)
  );
}

function takesOver(planned: ProcessorPlan, deployed: Deployment): boolean {
  return deployed.plan.sinks.some((old) =>
    planned.sinks.some((sink) => replacesRows(old, sink) || isSameRelation(old, sink)),
  );
}

export function retiredBy(change: ProcessorChange, catalog: Catalog): Deployment[] {
  return change.kind === 'rebuild'
    ? change.retired.flatMap((name) => catalog.deployment(name) ?? [])
    : [];
}

/** Writers come before their readers. */
export function planChanges(
  project: Project,
  catalog: Catalog,
  intent: Intent = {},
): ProcessorChange[] {
  const { deployments } = catalog;
  const isOver = ({ state, name }: Deployment): boolean =>
    state === 'terminated' && name !== intent.resumed;
  const processors = withDeployedNames(
    project.processors,
    deployments,
    deployments.filter((each) => !isOver(each)),
  );
  const defined = new Set(processors.map(({ plan }) => foldName(plan.name)));
  const consented = consentedIn(intent, processors);

  const changes: ProcessorChange[] = [];
  for (const planned of processors) {
    const { name } = planned.plan;
    const deployed = catalog.deployment(name);
    const predecessors = deployments.filter(
      (other) =>
        !defined.has(foldName(other.name)) &&
        (takesOver(planned.plan, other) || (!deployed && insertsAgain(planned, other))),
    );
    const retired = [...(deployed ? [deployed] : []), ...predecessors].map((each) => each.name);
    const startsOver =
      deployed &&
      isOver(deployed) &&
      planned.text.owner === 'statement' &&
      predecessors.length === 0;
    if (startsOver) refuseOrphans(deployed, planned.plan);
    if (retired.length === 0) {
      changes.push({ kind: 'create', name, planned });
    } else if (consented.has(foldName(name)) || startsOver) {
      changes.push({ kind: 'rebuild', name, planned, retired });
    } else {
      const difference =
        deployed && predecessors.length === 0
          ? (replacedInput(deployed, changes, catalog) ?? differenceFrom(deployed, planned))
          : `its topic holds the rows of ${predecessors[0].name}`;
      if (typeof difference === 'string')
        changes.push({ kind: 'rebuild', name, planned, retired, reason: difference });
      else
        changes.push(
          difference
            ? { kind: 'in place', name, planned, ...difference }
            : { kind: 'keep', name, planned },
        );
    }
  }
  const handled = new Set(
    changes.flatMap((change) => ('retired' in change ? change.retired : change.name)).map(foldName),
  );
  const others = deployments.filter(
    ({ name, state }) => !handled.has(foldName(name)) && state !== 'terminated',
  );
  return [
    ...changes,
    ...others.flatMap(({ name, state }): ProcessorChange | [] => {
      if (intent.prune) return { kind: 'prune', name };
      return state === 'active' ? { kind: 'stop', name } : [];
    }),
  ];
}

function refuseOrphans({ name, plan }: Deployment, successor: ProcessorPlan): void {
  const orphan = plan.sinks.find(
    (old) =>
      old.processor !== undefined && !successor.sinks.some((sink) => isSameRelation(old, sink)),
  );
  if (!orphan) return;
  throw new WeirError(
    `The terminated query ${name} defines ${orphan.name}, and a new query of that name would leave that without one.`,
    `DROP QUERY ${name} first, or give this one another 'query.name'.`,
  );
}

function consentedIn(
  { rebuild = [] }: Intent,
  processors: readonly PlannedProcessor[],
): Set<string> {
  const names = processors.map(({ plan }) => plan.name);
  const unknown = rebuild.find((name) => !names.map(foldName).includes(foldName(name)));
  if (unknown === undefined) return new Set(rebuild.map(foldName));
  throw new WeirError(
    `--rebuild names ${unknown}, but no file defines that processor.`,
    suggest(unknown, names, 'processors'),
  );
}

/**
 * A reader of a changing relation sees the old rows deleted. One of its versions would find the new rows late,
 * and any other would count both old and new.
 */
function replacedInput(
  reader: Deployment,
  earlier: readonly ProcessorChange[],
  catalog: Catalog,
): string | undefined {
  const replaced = sourceStagesOf(reader.plan).find(
    ({ stage, source: { topic, schema, relation, role } }) => {
      const read = reader.relations.find(({ name }) => foldName(name) === foldName(relation));
      if ((schema.changing && role !== 'versions') || read?.processor === undefined) return false;
      return earlier.some((change) => {
        if (change.kind === 'rebuild') {
          const old = retiredBy(change, catalog)
            .flatMap(({ plan }) => plan.sinks)
            .filter((sink) => sink.topic === topic);
          return old.some((each) =>
            change.planned.plan.sinks.some((sink) => replacesRows(each, sink)),
          );
        }
        const deployed = catalog.deployment(change.name);
        return (deployed ? outletsOf(deployed) : []).some(
          ({ sink, start = [] }) =>
            sink.topic === topic &&
            start.some(
              (offset, partition) => offset > (reader.startOffsets[stage].at(partition) ?? 0),
            ),
        );
      });
    },
  );
  return replaced && `it has read rows of ${replaced.source.relation} that a rebuild replaces`;
}

export function rebuildFlag(name: string): string {
  return `--rebuild ${/^[\w.]+$/.test(name) ? name : JSON.stringify(name)}`;
}

/** The rebuilds that nobody has agreed to. */
export function unagreed(changes: readonly ProcessorChange[]): { name: string; reason: string }[] {
  return changes.flatMap((change) =>
    change.kind === 'rebuild' && change.reason !== undefined
      ? { name: change.name, reason: change.reason }
      : [],
  );
}

/** Throws if there is such a rebuild. `wayOut` takes their names. */
export function refuseUnagreed(
  changes: readonly ProcessorChange[],
  wayOut = (names: readonly string[]): string =>
    `Undo the change, or start again from the source with ${names.map(rebuildFlag).join(' ')}`,
): void {
  const refused = unagreed(changes);
  if (refused.length === 0) return;
  throw new WeirError(
    refused
      .map(({ name, reason }) => `The processor ${name} cannot keep its state: ${reason}.`)
      .join('\n'),
    `Nothing was deployed. ${wayOut(refused.map(({ name }) => name))}`,
  );
}
