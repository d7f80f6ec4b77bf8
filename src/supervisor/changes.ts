/** Compares a project with what is deployed. It reads nothing and writes nothing. */
import { isDeepStrictEqual } from 'node:util';
import type { Catalog } from '../catalog/catalog.js';
import type { Deployment } from '../catalog/deployment.js';
import { WeirError } from '../errors.js';
import { type PlannedProcessor, planProcessor } from '../plan/derive.js';
import type { Project } from '../plan/project.js';
import { relationsOf } from '../plan/relation.js';
import type { ProcessorPlan } from '../plan/stages.js';
import { SqlError, suggest } from '../sql/diagnostics.js';
import { parse } from '../sql/parser.js';
import { foldName } from '../values/names.js';

export type ProcessorChange =
  | { readonly kind: 'create'; readonly planned: PlannedProcessor }
  | { readonly kind: 'keep'; readonly planned: PlannedProcessor; readonly deployed: Deployment }
  | { readonly kind: 'rebuild'; readonly planned: PlannedProcessor; readonly deployed: Deployment }
  | { readonly kind: 'stop'; readonly deployed: Deployment };

/** Equal as stored: `undefined` and a missing field are the same. */
export function sameData(left: unknown, right: unknown): boolean {
  const stored = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));
  return isDeepStrictEqual(stored(left), stored(right));
}

/** Whether a rebuild takes the old rows out of the relation. A stream keeps them, and appends again. */
export function replacesRows(deployed: Deployment, { sink }: ProcessorPlan): boolean {
  const old = deployed.plan.sink;
  return old.topic === sink.topic && (old.kind !== 'stream' || sink.kind !== 'stream');
}

/** Writers come before their readers. Throws if a change needs a rebuild that was not asked for. */
export function planChanges(
  project: Project,
  catalog: Catalog,
  rebuild: readonly string[],
): ProcessorChange[] {
  const names = project.processors.map(({ plan }) => plan.name);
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
  for (const planned of project.processors) {
    const { name } = planned.plan;
    const isPredecessor = (other: Deployment): boolean =>
      !defined.has(foldName(other.name)) && replacesRows(other, planned.plan);
    const deployed = catalog.deployment(name) ?? catalog.deployments.find(isPredecessor);
    if (!deployed) {
      changes.push({ kind: 'create', planned });
      continue;
    }
    const asked = consented.has(foldName(name)) || deployed.state === 'retired';
    const reason = asked
      ? undefined
      : (differenceFrom(deployed, planned.plan) ?? replacedInput(deployed, changes));
    if (reason) refused.set(name, reason);
    changes.push({ kind: asked || reason ? 'rebuild' : 'keep', planned, deployed });
  }
  if (refused.size > 0) throw refusal(refused);
  const handled = new Set(changes.map((change) => 'deployed' in change && change.deployed));
  const removed = catalog.active.filter((deployed) => !handled.has(deployed));
  return [...changes, ...removed.map((deployed) => ({ kind: 'stop', deployed }) as const)];
}

/** The deployed statement is planned again, so that a better planner is not taken for a change. */
function differenceFrom(deployed: Deployment, plan: ProcessorPlan): string | undefined {
  if (foldName(deployed.name) !== foldName(plan.name))
    return `its topic holds the rows of ${deployed.name}`;
  let old = deployed.plan;
  try {
    const [statement] = parse({ path: deployed.name, text: deployed.sql });
    if (statement.kind === 'derive')
      old = planProcessor(statement, relationsOf([deployed.source])).plan;
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
  }
  if (!sameData(old.stages, plan.stages)) return 'its query has changed';
  // What to do with an unreadable record has no bearing on state, and is how a stuck processor goes on.
  const read = ({ source }: ProcessorPlan): unknown => ({
    ...source,
    relation: '',
    onUnreadable: '',
  });
  if (!sameData(read(old), read(plan)))
    return `the way it reads ${plan.source.relation} has changed`;
  const written = ({ sink }: ProcessorPlan): unknown => ({
    ...sink,
    name: '',
    processor: '',
    written: '',
    replicas: '',
  });
  return sameData(written(old), written(plan))
    ? undefined
    : 'its columns or properties have changed';
}

/** A reader of a changing relation sees the old rows deleted. Any other would count both old and new. */
function replacedInput(
  reader: Deployment,
  earlier: readonly ProcessorChange[],
): string | undefined {
  const { topic, schema } = reader.plan.source;
  if (schema.key) return undefined;
  const replaced = earlier.find((change) => {
    if (
      change.kind === 'create' ||
      change.kind === 'stop' ||
      change.planned.plan.sink.topic !== topic
    )
      return false;
    if (reader.source.processor === undefined) return false;
    if (change.kind === 'rebuild') return replacesRows(change.deployed, change.planned.plan);
    return change.deployed.sinkStart?.some(
      (start, partition) => start > (reader.startOffsets.at(partition) ?? 0),
    );
  });
  return replaced && `it has read rows of ${reader.source.name} that a rebuild replaces`;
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
