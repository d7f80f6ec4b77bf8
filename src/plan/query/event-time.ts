/** Prepares rows for the operators that go by event time. */
import { type Span, SqlError } from '../../sql/diagnostics.js';
import type { PlanContext } from '../context.js';
import { type Expr, formatExpr } from '../expression.js';
import type { Plan, TimeColumn } from '../logical.js';
import { asTimeColumn, isExact, isInStep } from '../time-columns.js';
import { windowFixedBy, type WindowTrait } from '../trait-types.js';
import { traitsOf } from '../traits.js';
import { isSession } from '../window-spec.js';

/** `what` names the operator in the error, as in `a window`. */
export function requireTimed(plan: Plan, what: string, span: Span): void {
  const { timed, changing, table } = traitsOf(plan);
  if (timed) return;
  if (table) {
    const { name, topic } = table.relation;
    const hint = `To take each update as a row, declare a STREAM with 'topic' = '${topic}' and read that.`;
    throw new SqlError(span, `${what} cannot take ${name}, whose rows may change`, hint);
  }
  if (changing) {
    const hint = 'Give it rows that are final: those of a stream, or of a window that has closed.';
    throw new SqlError(span, `${what} cannot take rows that may change`, hint);
  }
  throw new SqlError(
    span,
    `${what} cannot take these rows, since no watermark bounds their time`,
    'If they come from a join of two streams, bound that with WITHIN.',
  );
}

/** A snapshot has all its rows at hand, whatever they would do in a processor. */
export function requireTimedUnlessSnapshot(
  context: PlanContext,
  plan: Plan,
  what: string,
  span: Span,
): void {
  if (!context.snapshot) requireTimed(plan, what, span);
}

export function punctual(input: Plan): Plan {
  return traitsOf(input).punctual ? input : { kind: 'punctual', input };
}

/** Gives the rows this time as their event time. */
export function retimed(input: Plan, time: TimeColumn): Plan {
  return isExact(time) ? input : { kind: 'retime', input: punctual(input), time };
}

/** Rows whose event time gives the order of `expr`, or undefined if `expr` has nothing to do with it. */
export function orderedByTime(input: Plan, expr: Expr): Plan | undefined {
  const traits = traitsOf(input);
  if (windowFixedBy(traits, [expr])?.closed) return punctual(input);
  const time = asTimeColumn(expr, traits.times);
  return time && punctual(isInStep(time) ? input : retimed(input, time));
}

/** How to name the event time of these rows. */
export function timeAdvice(plan: Plan): string {
  const names = traitsOf(plan).times.map(({ expr }) => formatExpr(expr));
  const own = names.find((name) => name !== 'rowtime()');
  return own === undefined
    ? "Write rowtime(), or name the event-time column where the relation is read: WITH ('timestamp' = 'column')."
    : `Here the event time is ${own}.`;
}

/** Rows of a window, each of which is due when its window closes. */
export function atWindowClose(input: Plan, { spec, end, closed }: WindowTrait, span: Span): Plan {
  if (closed) return punctual(input);
  if (isSession(spec)) throw sessionNeedsGroups(span);
  return { kind: 'close', input, spec, end };
}

export function sessionNeedsGroups(span: Span): SqlError {
  return new SqlError(
    span,
    "a session's bounds are known only once its rows are grouped",
    'Write GROUP BY window_start, window_end and the keys, and use the bounds only after that: in the SELECT list, in HAVING, or in an outer query.',
  );
}
