/** A SELECT on its own, which ends at the data that is there when it starts. */
import type { Query } from '../sql/ast.js';
import type { Field } from '../values/types.js';
import { type Environment, PlanContext } from './context.js';
import type { Root } from './cut/cut.js';
import { Projection } from './projection.js';
import { QueryBinder } from './query/query.js';

export interface SnapshotPlan extends Root {
  readonly fields: readonly Field[];
  readonly context: PlanContext;
}

export function planSnapshot(query: Query, environment: Environment): SnapshotPlan {
  const context = new PlanContext(environment, true);
  const { plan, outputs } = new QueryBinder(context).subquery(query);
  const columns = new Projection(outputs).outputs.map(({ expr }) => expr);
  return {
    plan,
    columns,
    fields: outputs.map(({ name, expr }) => ({ name, type: expr.type })),
    context,
  };
}
