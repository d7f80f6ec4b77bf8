/** A retraction must undo just what its row once did. This says which changes to its way leave that true. */
import { type Expr, unguarded } from '../expression.js';
import { keepsUnmatched } from '../logical.js';
import { stateOf, type Step } from '../stages.js';
import { NeedsRebuild } from './fixtures.js';
import type { Condition, Inlet, Joint, Outline } from './outline.js';

interface Port {
  readonly joint: Joint;
  readonly port: number;
}

/** One way between two joints, in both plans. */
export interface Way extends Port {
  readonly old: Inlet;
  readonly inlet: Inlet;
}

export function waysOf(before: Outline, after: Outline): Way[] {
  return after.joints.flatMap((joint) =>
    joint.inlets.map((inlet, port) => ({
      joint,
      port,
      inlet,
      old: before.joints[joint.number].inlets[port],
    })),
  );
}

/** Those that are new, and those that are gone. */
export function changedConditions({ old, inlet }: Way): Condition[] {
  const missingFrom = (these: Inlet, those: Inlet): Condition[] =>
    these.conditions.filter(
      ({ meaning }) => !those.conditions.some((other) => other.meaning === meaning),
    );
  return [...missingFrom(inlet, old), ...missingFrom(old, inlet)];
}

export function gainsValues({ old, inlet }: Way): boolean {
  return inlet.row.some((value) => !old.row.includes(value));
}

function keepsState({ step }: Joint): boolean {
  return step.kind === 'partial' || stateOf(step) !== undefined;
}

/** The first steps with state, and the sinks, that rows reach from here. */
function endsFrom(start: Port, outline: Outline): Port[] {
  if (keepsState(start.joint) || start.joint.step.kind === 'write') return [start];
  return outline.readersOf(start.joint).flatMap((reader) => endsFrom(reader, outline));
}

/** It goes by the key alone, or by the origin of a row, and gives nothing that is made of the retraction's values. */
function ignoresValues({ joint: { step }, port }: Port): boolean {
  return step.kind === 'write' || (step.kind === 'lookup' && port === 1);
}

/** It takes no harm from the retraction of a row that it was never given. */
function ignoresStrangers(end: Port, { plan }: Outline): boolean {
  const { step } = end.joint;
  if (step.kind === 'write') return plan.sinks[step.sink].processor !== undefined;
  return ignoresValues(end) || (step.kind === 'join' && !keepsUnmatched(step.type, end.port));
}

const WHY = 'so a row that is taken back would undo what was never done';

/**
 * Gives the conditions that must let every retraction through, since an earlier filter may have passed its
 * row. Throws NeedsRebuild.
 */
export function checkRetractions(ways: readonly Way[], outline: Outline): Set<Expr> {
  const retracting = ways.filter(({ inlet }) => inlet.from.retracts);
  const opened = new Set(retracting.flatMap(conditionsToOpen));
  for (const way of retracting) {
    const { old, inlet } = way;
    const ends = endsFrom(way, outline);
    const changed = changedConditions(way);
    const isFiltered = changed.length > 0 || inlet.conditions.some(({ expr }) => opened.has(expr));
    const harmed = isFiltered && ends.find((end) => !ignoresStrangers(end, outline));
    if (harmed) {
      throw new NeedsRebuild(
        harmed.joint.step.kind === 'write'
          ? 'a filter has changed ahead of a table that it does not own, so it could delete the rows of other writers'
          : `a filter on rows that change has changed ahead of its state, ${WHY}`,
      );
    }
    if (changed.some((condition) => narrowsKey(condition, ends, outline)))
      throw new NeedsRebuild('a filter that fixes a part of its key has changed');
    const computed = inlet.row.findIndex(
      (value) => !old.row.includes(value) && !inlet.from.row.includes(value),
    );
    if (computed >= 0 && !ends.every(ignoresValues))
      throw new NeedsRebuild(
        `${inlet.names[computed]} has changed, and is computed on rows that change ahead of its state, ${WHY}`,
      );
  }
  return opened;
}

/**
 * The projections whose expressions may fail on a row that an earlier plan let through. Its retraction must
 * still arrive, and its values do not matter there.
 */
export function forgivingCalcs(ways: readonly Way[], outline: Outline): Set<Step> {
  const isBlind = (way: Way): boolean => endsFrom(way, outline).every(ignoresValues);
  const exact = new Set(ways.filter((way) => !isBlind(way)).flatMap(({ inlet }) => inlet.calcs));
  return new Set(
    ways
      .filter((way) => gainsValues(way) || way.old.calcs.some(({ forgives }) => forgives))
      .flatMap(({ inlet }) => (inlet.from.retracts ? inlet.calcs : []))
      .filter((calc) => !exact.has(calc)),
  );
}

function conditionsToOpen({ old, inlet }: Way): Expr[] {
  const closed = old.conditions.filter(({ expr }) => unguarded(expr) === expr);
  return inlet.conditions
    .filter(({ meaning }) => !closed.some((other) => other.meaning === meaning))
    .map(({ expr }) => expr);
}

/** The planner leaves such a value out of a result's key, so the rows of two filters would share keys. */
function narrowsKey({ fixes }: Condition, ends: readonly Port[], outline: Outline): boolean {
  if (!fixes || !outline.isKey(fixes)) return false;
  return !ends.every(({ joint: { step, inlets } }) => {
    const key = step.kind === 'write' ? outline.plan.sinks[step.sink].key : undefined;
    return key?.some((index) => inlets[0].row[index] === fixes);
  });
}

/** Throws NeedsRebuild if a step has a new accumulator, and takes rows out of its accumulators again. */
export function checkAccumulators(old: Joint, joint: Joint): void {
  const { step, inlets, slots } = joint;
  const own =
    step.kind === 'over'
      ? step
      : step.kind === 'partial' || step.kind === 'running'
        ? step.aggregation
        : undefined;
  const added = own?.slots.find((_, place) => !old.slots.includes(slots[place]));
  if (!added) return;
  if (inlets[0].from.retracts)
    throw new NeedsRebuild(`${added.name} is new and takes rows that change, ${WHY}`);
  if (step.kind === 'over' && step.frame.preceding)
    throw new NeedsRebuild(
      `${added.name} is new, and its frame holds rows that it has not counted`,
    );
}

/** The ways on which a table's rows come again, and replace what is kept of them, if it is read again. */
export function waysFromTable(read: Joint, ways: readonly Way[]): Way[] {
  const reached = new Set([read]);
  const isTable =
    read.step.kind === 'read' &&
    read.step.source.schema.changing &&
    read.step.source.role !== 'versions';
  return ways.filter(({ joint, inlet }) => {
    if (!isTable || !reached.has(inlet.from)) return false;
    if (!keepsState(joint) || joint.step.kind === 'latest' || joint.step.kind === 'join')
      reached.add(joint);
    return true;
  });
}
