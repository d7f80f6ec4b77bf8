/** A SELECT on its own, which ends at the data that is there when it starts. */
import type { Select } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import type { KeyColumn } from '../values/key.js';
import type { Field } from '../values/types.js';
import { checkFanOut, stepsOfSnapshot } from './cut.js';
import { type Plan, scanOf } from './logical.js';
import { Projection } from './projection.js';
import { Properties, type PropertyKey } from './properties.js';
import type { Relations } from './relation.js';
import { bindSelect } from './select.js';

export interface SnapshotPlan {
  /** Its rows may have more columns than are shown. */
  readonly plan: Plan;
  readonly columns: readonly Field[];
}

const WATERMARK_PROPERTIES: readonly PropertyKey[] = [
  'source.allow.latency.millis',
  'source.idle.timeout.millis',
  'source.max.future.millis',
];

const TOPIC_PROPERTIES: readonly PropertyKey[] = [
  'starting.position',
  'source.deserialization.error.handling',
];

export function planSnapshot(select: Select, relations: Relations): SnapshotPlan {
  if (select.partitionBy.length > 0) {
    const reason = 'PARTITION BY sets the key of a stream, and a SELECT on its own writes none';
    throw new SqlError(select.partitionBy[0].span, reason);
  }
  const properties = new Properties(select.from?.properties ?? [], 'from');
  for (const key of WATERMARK_PROPERTIES) {
    properties.refuse(key, 'does not apply to a SELECT on its own, which has no watermark');
  }

  const query = bindSelect(select, fromTheStart(relations));
  if (scanOf(query.input)?.relation.kind === 'view') {
    for (const key of TOPIC_PROPERTIES)
      properties.refuse(key, 'does not apply to a view, which is read from its table');
  }
  const projection = new Projection(query.outputs);
  const by = select.orderBy.map(({ descending, nullsFirst = !descending }, position): KeyColumn => {
    const output = query.orderBy[position];
    const order = { descending, nullsFirst };
    return { index: projection.include(output), type: output.expr.type, order };
  });

  let plan = projection.over(query.input);
  if (by.length > 0) plan = { kind: 'sort', input: plan, by };
  if (select.limit) {
    const { count, skip, span } = select.limit;
    if (!Number.isSafeInteger(count) || !Number.isSafeInteger(skip)) {
      throw new SqlError(span, 'LIMIT and OFFSET take whole numbers');
    }
    plan = { kind: 'limit', input: plan, skip, count };
  }
  if (select.from?.window) checkFanOut(stepsOfSnapshot(plan).steps, select.from.window.span);
  return { plan, columns: query.outputs.map(({ name, expr }) => ({ name, type: expr.type })) };
}

/** A relation's own 'starting.position' is for its processors. A snapshot gives every row unless it asks. */
function fromTheStart(relations: Relations): Relations {
  return {
    names: relations.names,
    get(name) {
      const relation = relations.get(name);
      return { ...relation, settings: { ...relation.settings, start: undefined } };
    },
  };
}
