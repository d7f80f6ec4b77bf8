/** Runs one statement of a user's. */
import type { Environment } from '../plan/context.js';
import { declareRelation } from '../plan/declare.js';
import { explainProcessor, explainRelation } from '../plan/explain.js';
import { UnknownNameError } from '../plan/lookup.js';
import { planProcessor } from '../plan/processor.js';
import type { Project } from '../plan/project.js';
import { relationsOf } from '../plan/relation.js';
import { planSnapshot } from '../plan/snapshot.js';
import { REJECTS } from '../plan/system-relations.js';
import { UserFunctions } from '../plan/user-functions.js';
import type { Explain, Statement } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import { executeFunctionStatement } from './function-statements.js';
import { type Result, textTable } from './result.js';
import { type QueryContext, Snapshot } from './snapshot.js';

export interface SessionContext extends QueryContext {
  /** What files define. Asked only for a name that is not deployed. */
  undeployed(): Promise<Pick<Project, 'relations' | 'functions'>>;
}

export async function execute(
  statement: Statement,
  context: SessionContext,
  signal?: AbortSignal,
): Promise<Result> {
  switch (statement.kind) {
    case 'declare':
    case 'derive':
    case 'insert':
    case 'application': {
      const what =
        statement.kind === 'insert' || statement.kind === 'application'
          ? 'processors'
          : 'relations';
      const hint =
        'Put it in a .sql file under processors/, and `weir run` deploys it. EXPLAIN before it shows its plan.';
      throw new SqlError(
        statement.name.span,
        `${what} are defined in files, not by statement`,
        hint,
      );
    }
    case 'explain': {
      const lines = await withNames(context, (environment) =>
        explain(statement, environment, context),
      );
      return {
        ...textTable(
          ['plan'],
          lines.map((line) => [line]),
        ),
        isText: true,
      };
    }
    case 'query': {
      const planned = await withNames(context, (environment) =>
        planSnapshot(statement, environment),
      );
      return { columns: planned.fields, batches: new Snapshot(planned, context).rows(signal) };
    }
    default:
      return executeFunctionStatement(statement, context);
  }
}

/** What is deployed comes first. */
async function withNames<T>(
  context: SessionContext,
  plan: (environment: Environment) => T,
): Promise<T> {
  await context.catalog.refresh();
  const relations = [...context.catalog.relations, REJECTS];
  const functions = new UserFunctions(context.catalog.functions);
  try {
    return plan({ relations: relationsOf(relations), functions });
  } catch (error) {
    if (!(error instanceof UnknownNameError)) throw error;
  }
  const inFiles = await context.undeployed();
  const names = new Set(relations.map(({ name }) => foldName(name)));
  const added = inFiles.functions.functions.filter(({ name }) => !functions.find(name));
  // A new function may be in a source that is deployed, so the files' sources go before those.
  const sources = inFiles.functions.sources.filter(({ name }) =>
    added.some(({ source }) => source === name),
  );
  return plan({
    relations: relationsOf([
      ...relations,
      ...inFiles.relations.filter(({ name }) => !names.has(foldName(name))),
    ]),
    functions: new UserFunctions({ sources, functions: added }).with(functions.set),
  });
}

function explain(
  { statement }: Explain,
  environment: Environment,
  context: QueryContext,
): string[] {
  if (statement.kind === 'declare') return explainRelation(declareRelation(statement));
  if (statement.kind === 'query')
    return new Snapshot(planSnapshot(statement, environment), context).explain();

  const declared =
    statement.kind === 'application'
      ? statement.statements.filter((each) => each.kind === 'declare').map(declareRelation)
      : [];
  const { names } = environment.relations;
  const others = names
    .filter((name) => !declared.some((each) => foldName(each.name) === foldName(name)))
    .map((name) => environment.relations.get(name));
  const { plan, warnings } = planProcessor(statement, {
    ...environment,
    relations: relationsOf([...declared, ...others]),
  });
  for (const warning of warnings) context.notice(warning);
  return explainProcessor(plan);
}
