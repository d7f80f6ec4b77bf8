/** Whether a processor can go on with its state, now that its files say what they do. */
import { isDeepStrictEqual } from 'node:util';
import type { Deployment } from '../catalog/deployment.js';
import { functionId, type FunctionSet } from '../functions/user/definition.js';
import { type PlannedProcessor, planProcessor } from '../plan/processor.js';
import { relationsOf } from '../plan/relation.js';
import { type ProcessorPlan, type SourceRead, sourcesOf, type Stage } from '../plan/stages.js';
import { UserFunctions } from '../plan/user-functions.js';
import { SqlError } from '../sql/diagnostics.js';
import { parse } from '../sql/parser.js';

/** Equal as stored: `undefined` and a missing field are the same. */
export function sameData(left: unknown, right: unknown): boolean {
  const stored = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));
  return isDeepStrictEqual(stored(left), stored(right));
}

/** What says which records are set aside has no bearing on state, and is how a stuck processor goes on. */
export function changeableSettingsOf({
  onUnreadable,
  maxFutureMs,
}: SourceRead): Partial<SourceRead> {
  return { onUnreadable, maxFutureMs };
}

export function mapSources(
  stages: readonly Stage[],
  map: (source: SourceRead) => SourceRead,
): Stage[] {
  return stages.map((stage) => ({
    ...stage,
    nodes: stage.nodes.map((node) =>
      node.step.kind === 'read'
        ? { ...node, step: { ...node.step, source: map(node.step.source) } }
        : node,
    ),
  }));
}

/** Why it cannot, if it cannot. */
export function differenceFrom(
  deployed: Deployment,
  { plan, functions, statefulFunctions }: PlannedProcessor,
): string | undefined {
  const old = plannedAgain(deployed);
  const [anySource] = sourcesOf(plan);
  const [oldSteps, steps] = [old, plan].map(({ stages }) =>
    mapSources(stages, ({ id }) => ({ ...anySource, id })),
  );
  if (!sameData(oldSteps, steps) || old.parallelism !== plan.parallelism)
    return 'its query has changed';

  const oldSources = sourcesOf(old);
  const reread = sourcesOf(plan).find(
    (source) =>
      !sameData(
        { ...oldSources[source.id], relation: source.relation, ...changeableSettingsOf(source) },
        source,
      ),
  );
  if (reread) return `the way it reads ${reread.relation} has changed`;

  const [oldSinks, sinks] = [old, plan].map((each) =>
    each.sinks.map((sink) => ({
      ...sink,
      name: '',
      processor: '',
      written: '',
      replicas: '',
      settings: '',
      keyType: '',
    })),
  );
  if (!sameData(oldSinks, sinks)) return 'its columns or properties have changed';

  const rewritten = statefulFunctions.find(
    (id) => codeOf(deployed.functions, id) !== codeOf(functions, id),
  );
  return (
    rewritten &&
    `the code of the function ${rewritten} has changed, and its state holds what the old code gave`
  );
}

/** So that a better planner is not taken for a change. */
function plannedAgain({ name, sql, relations, functions, plan }: Deployment): ProcessorPlan {
  try {
    const [statement] = parse({ path: name, text: sql });
    if (
      statement.kind !== 'derive' &&
      statement.kind !== 'insert' &&
      statement.kind !== 'application'
    )
      return plan;
    return planProcessor(statement, {
      relations: relationsOf(relations),
      functions: new UserFunctions(functions),
    }).plan;
  } catch (error) {
    if (error instanceof SqlError) return plan;
    throw error;
  }
}

function codeOf({ functions, sources }: FunctionSet, id: string): string {
  const definition = functions.find((each) => functionId(each) === id);
  return JSON.stringify([
    definition?.exportName,
    sources.find(({ name }) => name === definition?.source)?.code,
  ]);
}
