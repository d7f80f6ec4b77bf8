/** Compares a project with what is deployed. It reads nothing and writes nothing. */
import type { Catalog } from '../catalog/catalog.js';
import { type Deployment, outletsOf } from '../catalog/deployment.js';
import { WeirError } from '../errors.js';
import type { PlannedProcessor } from '../plan/processor.js';
import { withName } from '../plan/processor-names.js';
import type { Project } from '../plan/project.js';
import type { Relation } from '../plan/relation.js';
import { type ProcessorPlan, sourcesOf } from '../plan/stages.js';
import { sourceStagesOf } from '../plan/topology.js';
import { suggest } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import { differenceFrom } from './difference.js';

export type ProcessorChange =
  | { readonly kind: 'create'; readonly planned: PlannedProcessor }
  | { readonly kind: 'keep'; readonly planned: PlannedProcessor; readonly deployed: Deployment }
  /** `retired` has its own old version, and any others whose relations it takes over. */
  | {
      readonly kind: 'rebuild';
      readonly planned: PlannedProcessor;
      readonly retired: readonly Deployment[];
    }
  | { readonly kind: 'stop'; readonly deployed: Deployment };

/** Whether a new sink takes an old one's rows out of their topic. A stream keeps them, and so does whatever INSERT INTO wrote. */
export function replacesRows(old: Relation, sink: Relation): boolean {
  return (
    old.processor !== undefined &&
    old.topic === sink.topic &&
    (old.kind !== 'stream' || sink.kind !== 'stream')
  );
}

/** The topics that it writes and reads. */
function endsOf(plan: ProcessorPlan): string {
  return [...plan.sinks, ...sourcesOf(plan)].map(({ topic }) => topic).join();
}

/** A new processor would insert again all that this one has, if it is the same one edited or renamed. */
function insertsAgain(planned: ProcessorPlan, { plan, state }: Deployment): boolean {
  const overlap = (
    these: readonly { topic: string }[],
    those: readonly { topic: string }[],
  ): boolean => these.some(({ topic }) => those.some((other) => other.topic === topic));
  const targets = plan.sinks.filter(({ processor }) => processor === undefined);
  return (
    state !== 'stopped' &&
    overlap(targets, planned.sinks) &&
    overlap(sourcesOf(plan), sourcesOf(planned))
  );
}

function takesOver(planned: ProcessorPlan, deployed: Deployment): boolean {
  const isSameRelation = (old: Relation, sink: Relation): boolean =>
    old.processor !== undefined &&
    sink.processor !== undefined &&
    foldName(old.name) === foldName(sink.name);
  return deployed.plan.sinks.some((old) =>
    planned.sinks.some((sink) => replacesRows(old, sink) || isSameRelation(old, sink)),
  );
}

/** Writers come before their readers. Throws if a change needs a rebuild that was not asked for. */
export function planChanges(
  project: Project,
  catalog: Catalog,
  rebuild: readonly string[],
): ProcessorChange[] {
  const processors = withDeployedNames(project.processors, catalog);
  const names = processors.map(({ plan }) => plan.name);
  const consented = new Set(rebuild.map(foldName));
  const defined = new Set(names.map(foldName));
  for (const name of rebuild) {
    if (!defined.has(foldName(name))) {
      throw new WeirError(
        `--rebuild names ${name}, but no file defines that processor.`,
        suggest(name, names, 'processors'),
      );
    }
  }

  const changes: ProcessorChange[] = [];
  const refused = new Map<string, string>();
  for (const planned of processors) {
    const { name } = planned.plan;
    const deployed = catalog.deployment(name);
    const predecessors = catalog.deployments.filter(
      (other) =>
        !defined.has(foldName(other.name)) &&
        (takesOver(planned.plan, other) || (!deployed && insertsAgain(planned.plan, other))),
    );
    const retired = deployed ? [deployed, ...predecessors] : predecessors;
    if (retired.length === 0) {
      changes.push({ kind: 'create', planned });
      continue;
    }
    const asked =
      consented.has(foldName(name)) || retired.every(({ state }) => state === 'retired');
    const reason = asked
      ? undefined
      : deployed && predecessors.length === 0
        ? (differenceFrom(deployed, planned) ?? replacedInput(deployed, changes))
        : `its topic holds the rows of ${predecessors[0].name}`;
    if (reason) refused.set(name, reason);
    changes.push(
      deployed && !asked && !reason
        ? { kind: 'keep', planned, deployed }
        : { kind: 'rebuild', planned, retired },
    );
  }
  if (refused.size > 0) throw refusal(refused);
  const handled = new Set(
    changes.flatMap((change) =>
      'retired' in change ? change.retired : 'deployed' in change ? change.deployed : [],
    ),
  );
  const removed = catalog.active.filter((deployed) => !handled.has(deployed));
  return [...changes, ...removed.map((deployed) => ({ kind: 'stop', deployed }) as const)];
}

/**
 * An INSERT INTO with no name keeps the one that it was deployed under, whatever others come and go. It is
 * known by its plan, or if that has changed, by its sink and its sources.
 */
function withDeployedNames(
  processors: readonly PlannedProcessor[],
  catalog: Catalog,
): PlannedProcessor[] {
  const names = new Map(
    processors.filter(({ anonymous }) => !anonymous).map((each) => [each, each.plan.name]),
  );
  const isFree = (name: string): boolean =>
    ![...names.values()].some((taken) => foldName(taken) === foldName(name));

  const likenesses: ((deployed: Deployment, planned: PlannedProcessor) => boolean)[] = [
    (deployed, planned) =>
      endsOf(deployed.plan) === endsOf(planned.plan) &&
      differenceFrom(deployed, planned) === undefined,
    ({ plan, state }, planned) => endsOf(plan) === endsOf(planned.plan) && state !== 'stopped',
    (deployed, planned) => insertsAgain(planned.plan, deployed),
  ];
  for (const isAlike of likenesses) {
    for (const planned of processors.filter((each) => !names.has(each))) {
      const deployed = catalog.deployments.find(
        (each) => each.anonymous && isFree(each.name) && isAlike(each, planned),
      );
      if (deployed) names.set(planned, deployed.name);
    }
  }
  return processors.map((planned) => {
    let name = names.get(planned) ?? planned.plan.name;
    for (let count = 2; !names.has(planned) && (!isFree(name) || catalog.deployment(name)); count++)
      name = `${planned.plan.name}_${count}`;
    names.set(planned, name);
    return withName(planned, name);
  });
}

/** A reader of a changing relation sees the old rows deleted. Any other would count both old and new. */
function replacedInput(
  reader: Deployment,
  earlier: readonly ProcessorChange[],
): string | undefined {
  const replaced = sourceStagesOf(reader.plan).find(
    ({ stage, source: { topic, schema, relation } }) => {
      if (
        schema.changing ||
        reader.relations.find(({ name }) => name === relation)?.processor === undefined
      )
        return false;
      return earlier.some((change) => {
        if (change.kind === 'rebuild') {
          const old = change.retired
            .flatMap(({ plan }) => plan.sinks)
            .filter((sink) => sink.topic === topic);
          return old.some((each) =>
            change.planned.plan.sinks.some((sink) => replacesRows(each, sink)),
          );
        }
        const outlets =
          change.kind === 'keep'
            ? outletsOf(change.deployed).filter(({ sink }) => sink.topic === topic)
            : [];
        return outlets.some(({ start = [] }) =>
          start.some(
            (offset, partition) => offset > (reader.startOffsets[stage].at(partition) ?? 0),
          ),
        );
      });
    },
  );
  return replaced && `it has read rows of ${replaced.source.relation} that a rebuild replaces`;
}

function refusal(reasons: ReadonlyMap<string, string>): WeirError {
  const lines = [...reasons].map(
    ([name, reason]) => `The processor ${name} cannot keep its state: ${reason}.`,
  );
  const flags = [...reasons.keys()].map(
    (name) => `--rebuild ${/^\w+$/.test(name) ? name : JSON.stringify(name)}`,
  );
  return new WeirError(
    lines.join('\n'),
    `Nothing was deployed. Undo the change, or start again from the source with ${flags.join(' ')}`,
  );
}
