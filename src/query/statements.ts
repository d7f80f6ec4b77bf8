/** Runs one statement of a user's. */
import { declareRelation } from '../plan/declare.js';
import { planProcessor } from '../plan/derive.js';
import { explainProcessor, explainRelation } from '../plan/explain.js';
import { type Relation, type Relations, relationsOf } from '../plan/relation.js';
import { planSnapshot } from '../plan/snapshot.js';
import { REJECTS } from '../plan/system-relations.js';
import type { Explain, Statement } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import { type Field, VARCHAR } from '../values/types.js';
import type { Row } from '../values/value.js';
import { type QueryContext, Snapshot } from './snapshot.js';

export interface Result {
  readonly columns: readonly Field[];
  /** A row may have more values than there are columns. Those are not part of the result. */
  readonly batches: AsyncIterable<Row[]> | Iterable<Row[]>;
  /** Its one column holds lines that are meant to be read as they are. */
  readonly isText?: boolean;
}

export interface SessionContext extends QueryContext {
  /** Relations that files define. Asked only for a name that is not deployed. */
  undeployed(): Promise<readonly Relation[]>;
}

export async function execute(
  statement: Statement,
  context: SessionContext,
  signal?: AbortSignal,
): Promise<Result> {
  if (statement.kind === 'declare' || statement.kind === 'derive') {
    const hint =
      'Put it in a .sql file under processors/, and `weir run` deploys it. EXPLAIN before it shows its plan.';
    throw new SqlError(
      statement.name.span,
      'relations are defined in files, not by statement',
      hint,
    );
  }
  await context.catalog.refresh();
  const inner = statement.kind === 'explain' ? statement.statement : statement;
  const select = inner.kind === 'derive' ? inner.query : inner;
  const relations = await visibleRelations(
    select.kind === 'select' ? select.from?.relation.text : undefined,
    context,
  );
  if (statement.kind === 'explain') {
    const lines = explain(statement, relations, context);
    return {
      columns: [{ name: 'plan', type: VARCHAR }],
      batches: [lines.map((line) => [line])],
      isText: true,
    };
  }
  const { plan, columns } = planSnapshot(statement, relations);
  return { columns, batches: new Snapshot(plan, context).rows(signal) };
}

async function visibleRelations(
  wanted: string | undefined,
  context: SessionContext,
): Promise<Relations> {
  const deployed = [...context.catalog.relations, REJECTS];
  const names = new Set(deployed.map(({ name }) => foldName(name)));
  if (wanted === undefined || names.has(foldName(wanted))) return relationsOf(deployed);
  const inFiles = await context.undeployed();
  return relationsOf([...deployed, ...inFiles.filter(({ name }) => !names.has(foldName(name)))]);
}

function explain({ statement }: Explain, relations: Relations, context: QueryContext): string[] {
  switch (statement.kind) {
    case 'declare':
      return explainRelation(declareRelation(statement));
    case 'derive': {
      const { plan, warnings } = planProcessor(statement, relations);
      for (const warning of warnings) context.notice(warning);
      return explainProcessor(plan);
    }
    case 'select':
      return new Snapshot(planSnapshot(statement, relations).plan, context).explain();
  }
}
