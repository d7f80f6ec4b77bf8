/** What `--final` raises the watermark to. */
import { NO_TIME } from '../operators/operator.js';
import { WindowGrid } from '../operators/parts/window-grid.js';
import { delayOf, type ProcessorPlan, type Step } from '../plan/stages.js';
import { type GraphNode, graphOf } from '../plan/topology.js';
import type { WindowSpec } from '../plan/window-spec.js';

/** The lowest watermark of these source stages that leaves nothing waiting for time, if no row was later than `highest`. */
export function horizonOf(plan: ProcessorPlan, stages: readonly number[], highest: number): number {
  const given = new Map<GraphNode, { latest: number; delayMs: number }>();
  let horizon = NO_TIME;
  for (const node of highest === NO_TIME ? [] : graphOf(plan)) {
    if (!stages.some((stage) => node.origins.has(stage))) continue;
    const inputs = node.inputs.flatMap((input) => given.get(input) ?? []);
    const delayMs = Math.max(0, ...inputs.map((input) => input.delayMs));
    const { needs, latest } = effectOf(
      node.step,
      Math.max(highest, ...inputs.map((input) => input.latest)),
    );
    horizon = Math.max(horizon, needs + delayMs);
    given.set(node, { latest, delayMs: delayMs + delayOf(node.step) });
  }
  return horizon;
}

function lastClosing(window: WindowSpec, time: number): number {
  const grid = new WindowGrid(window);
  return grid.closingTime(grid.lastEndOf(grid.toLocal(time)));
}

/** For input up to a time: the watermark that a step needs to finish, and the latest time that its rows may stand for. */
function effectOf(step: Step, time: number): { needs: number; latest: number } {
  const passed = { needs: time + 1, latest: time };
  switch (step.kind) {
    case 'windows':
      return { needs: NO_TIME, latest: lastClosing(step.window, time) - 1 };
    case 'retime':
      return { needs: NO_TIME, latest: time + Math.max(0, step.aheadMs) };
    case 'closing':
    case 'running': {
      const { window, windowEndColumn } = step.aggregation;
      if (!window) return { needs: NO_TIME, latest: time };
      const needs = windowEndColumn === undefined ? lastClosing(window, time) : time + 1;
      return { needs, latest: needs - 1 };
    }
    case 'sessions':
      return { needs: time + step.gapMs + 1, latest: time + step.gapMs - 1 };
    case 'interval':
      return { needs: step.type === 'inner' ? NO_TIME : time + delayOf(step) + 1, latest: time };
    case 'match':
      return {
        needs: time + (step.pattern.withinMs ?? 1),
        latest: time + (step.pattern.withinMs ?? 1) - 1,
      };
    case 'lookup':
      return step.role === 'versions' ? passed : { needs: NO_TIME, latest: time };
    case 'rank':
      return step.pace ? passed : { needs: NO_TIME, latest: time };
    case 'order':
    case 'over':
      return passed;
    default:
      return { needs: NO_TIME, latest: time };
  }
}
