/** Narrows a plan's scan to the columns that the query reads. */
import { columnsIn, type Expr, moveColumns } from './expression.js';
import type { Plan, Scan } from './logical.js';

/** The expressions that see the scan's own row: those up to the first projection or aggregate. */
function overScan(plan: Plan, change: (expr: Expr) => Expr): { plan: Plan; seesScan: boolean } {
  if (!('input' in plan)) return { plan, seesScan: true };
  const { plan: input, seesScan } = overScan(plan.input, change);
  if (!seesScan) return { plan: { ...plan, input }, seesScan };
  switch (plan.kind) {
    case 'filter':
      return { plan: { ...plan, input, where: change(plan.where) }, seesScan };
    case 'project':
      return { plan: { ...plan, input, select: plan.select.map(change) }, seesScan: false };
    case 'aggregate': {
      const keys = plan.keys.map(change);
      const accumulators = plan.accumulators.map((each) => ({
        ...each,
        argument: change(each.argument),
      }));
      return { plan: { ...plan, input, keys, accumulators }, seesScan: false };
    }
    default:
      return { plan: { ...plan, input }, seesScan };
  }
}

export interface Pruned {
  /** Its expressions expect a row of just `columns`, and then any window bounds. */
  readonly plan: Plan;
  /** Positions in the relation, ordered by name so that reordering a declaration changes nothing. */
  readonly columns: readonly number[];
}

export function columnsUsed(plan: Plan, scan: Scan): number[] {
  const used: number[][] = [];
  overScan(plan, (expr) => {
    used.push(columnsIn(expr));
    return expr;
  });
  return used.flat().filter((index) => index < scan.relation.columns.length);
}

export function prune(plan: Plan, scan: Scan, needed: ReadonlySet<number>): Pruned {
  const all = scan.relation.columns;
  const columns = [...needed].sort((a, b) => (all[a].name < all[b].name ? -1 : 1));
  const move = (index: number): number =>
    index < all.length ? columns.indexOf(index) : index - all.length + columns.length;
  return { plan: overScan(plan, (expr) => moveColumns(expr, move)).plan, columns };
}
