/** Gives a new plan's steps the state of the old one's: its tables, its accumulators' ids, and its rows. */
import { RESHAPES_MAX } from '../../limits.js';
import { conjunctsOf, type Expr, guarded } from '../expression.js';
import {
  type Accumulating,
  type AccumulatorSlot,
  type Aggregation,
  type Reshape,
  type Stage,
  type StageNode,
  type Stateful,
  stateOf,
  type Step,
} from '../stages.js';
import { NeedsRebuild } from './fixtures.js';
import type { Meaning } from './meanings.js';
import type { Joint, Outline } from './outline.js';

export interface Carrying {
  readonly before: Outline;
  readonly after: Outline;
  /** Of the new plan. */
  readonly version: number;
  /** The conditions that let every retraction through. */
  readonly opened: ReadonlySet<Expr>;
  readonly forgiving: ReadonlySet<Step>;
  /** The reads that start again from the first record, and the writes whose rows may differ from those written. */
  readonly repeating: ReadonlySet<Joint>;
}

export function carryStages(carrying: Carrying): Stage[] {
  const { before, after, opened } = carrying;
  const oldNodes = new Map(
    before.plan.stages.flatMap(({ nodes }) => nodes).map((node) => [node.step, node]),
  );
  const aggregations = new Map<string, Aggregation>();
  for (const joint of after.joints) {
    const [old, { step }] = [before.joints[joint.number], joint];
    if (!('aggregation' in step) || step.kind === 'partial') continue;
    const { aggregation } = old.step as typeof step;
    aggregations.set(step.aggregation.table, {
      ...step.aggregation,
      ...carryState(aggregation, step.aggregation, carrying.version),
      ...carrySlots(aggregation, old.slots, step.aggregation, joint.slots),
    });
  }

  let number = 0;
  const carryNode = ({ step, inputs }: StageNode): StageNode => {
    if (step.kind === 'calc') {
      const open = (expr: Expr): Expr => (opened.has(expr) ? guarded(expr) : expr);
      const where = step.where.flatMap((whole) =>
        conjunctsOf(whole).some((expr) => opened.has(expr)) ? conjunctsOf(whole).map(open) : whole,
      );
      return {
        step: { ...step, where, forgives: carrying.forgiving.has(step) || undefined },
        inputs,
      };
    }
    const [old, joint] = [before.joints[number], after.joints[number++]];
    if ('aggregation' in step) {
      const aggregation = aggregations.get(step.aggregation.table) as Aggregation;
      return { step: { ...step, aggregation }, inputs };
    }
    const earlier = oldNodes.get(old.step)?.reshapes ?? [];
    const reshapes = heldRowsOf(joint).map((row, port) =>
      carryReshapes(earlier.at(port) ?? [], heldRowsOf(old)[port], row, carrying.version),
    );
    return {
      step: carryStep(old, joint, carrying),
      inputs,
      reshapes: reshapes.some((list) => list.length > 0) ? reshapes : undefined,
    };
  };
  return after.plan.stages.map((stage) => ({ ...stage, nodes: stage.nodes.map(carryNode) }));
}

/** Per port, the rows that may wait at a joint, in state or in a shuffle. */
function heldRowsOf({ step, row, inlets }: Joint): (readonly Meaning[])[] {
  if (step.kind === 'receive') return [row];
  return stateOf(step) ? inlets.map((inlet) => inlet.row) : [];
}

function carryStep(old: Joint, joint: Joint, { version, repeating }: Carrying): Step {
  const { step } = joint;
  if (step.kind === 'read') {
    const { rereadAt } = (old.step as typeof step).source;
    return {
      ...step,
      source: { ...step.source, rereadAt: repeating.has(joint) ? version : rereadAt },
    };
  }
  if (step.kind === 'write')
    return { ...step, rewrites: repeating.has(joint) || (old.step as typeof step).rewrites };
  if (!('table' in step)) return step;
  return {
    ...step,
    ...carryState(old.step as Stateful, step, version),
    ...('slots' in step && carrySlots(old.step as Accumulating, old.slots, step, joint.slots)),
  };
}

function carryState(old: Stateful, { ttl }: Stateful, version: number): Stateful {
  return {
    table: old.table,
    ttl: ttl && { ...ttl, since: old.ttl?.clock === ttl.clock ? old.ttl.since : version },
  };
}

function carrySlots(
  old: Accumulating,
  oldMeanings: readonly Meaning[],
  { slots: wanted }: Accumulating,
  meanings: readonly Meaning[],
): Accumulating {
  let nextId = old.nextId ?? old.slots.length;
  /** By the table that the planner gave them, the new slots that share their values. */
  const sharers = new Map<number | undefined, number[]>();
  const slots = wanted.map((slot, place): AccumulatorSlot => {
    const kept = old.slots.find((_, oldPlace) => oldMeanings[oldPlace] === meanings[place]);
    if (kept) return { ...slot, id: kept.id, sharedValues: kept.sharedValues };
    const id = nextId++;
    if (!slot.sharedValues) return { ...slot, id };
    const ids = [...(sharers.get(slot.sharedValues.tableOf) ?? []), id];
    sharers.set(slot.sharedValues.tableOf, ids);
    return { ...slot, id, sharedValues: { tableOf: ids[0], place: ids.length - 1 } };
  });
  return { slots, nextId };
}

function carryReshapes(
  earlier: readonly Reshape[],
  oldRow: readonly Meaning[],
  row: readonly Meaning[],
  version: number,
): readonly Reshape[] {
  if (row.length === oldRow.length && row.every((value, place) => value === oldRow[place]))
    return earlier;
  if (earlier.length >= RESHAPES_MAX)
    throw new NeedsRebuild(
      `the rows that it keeps have changed their columns ${RESHAPES_MAX} times, which is the limit`,
    );
  const places = row.map((value) => {
    if (oldRow.includes(value)) return oldRow.indexOf(value);
    return value.kind === 'counter' ? 'zero' : null;
  });
  return [
    ...earlier.map(({ before, places: older }) => ({
      before,
      places: places.map((place) => (typeof place === 'number' ? older[place] : place)),
    })),
    { before: version, places },
  ];
}
