/** Gives SQLite as much of a query on a view as it can do exactly. The operators do the rest. */
import { withoutFreeCasts } from '../plan/coercion.js';
import {
  conjunction,
  conjunctsOf,
  type Expr,
  formatExpr,
  literalValue,
  MIRRORED,
} from '../plan/expression.js';
import type { Ordering, Plan, Scan } from '../plan/logical.js';
import type { Relation } from '../plan/relation.js';
import { valueKey } from '../values/key.js';
import type { Row } from '../values/value.js';
import { keyBytes, searchColumn, viewKey, type ViewQuery } from './view-table.js';

/** Below SQLite's limits on the depth of an expression and on placeholders. */
const CONDITIONS_MAX = 100;

export interface PushedDown {
  readonly query: ViewQuery;
  /** What is left to do on the rows that the query gives. */
  readonly plan: Plan;
  /** For EXPLAIN. */
  readonly notes: readonly string[];
}

/** `scan` is the plan's only one. */
export function pushDown(plan: Plan, scan: Scan): PushedDown {
  const pusher = new Pusher(scan);
  const rest = pusher.push(plan);
  const { conditions, parameters, orderBy, limit, notes } = pusher;
  return { query: { conditions, parameters, orderBy, limit }, plan: rest, notes };
}

/** Whether there are only nodes of these kinds between it and the scan. */
function isScanned(plan: Plan, through: readonly Plan['kind'][]): boolean {
  return (
    plan.kind === 'scan' ||
    (through.includes(plan.kind) && 'input' in plan && isScanned(plan.input, through))
  );
}

class Pusher {
  readonly conditions: string[] = [];
  readonly parameters: Buffer[] = [];
  readonly orderBy: string[] = [];
  readonly notes: string[] = [];
  limit?: number;
  /** The values that conditions fix, by column. */
  private readonly fixed: Row = [];

  private readonly view: Relation;

  constructor(private readonly scan: Scan) {
    this.view = scan.relation;
  }

  /** It stops at a node with several inputs or a renamed one, below which rows may have other readers. */
  push(original: Plan): Plan {
    if (!('input' in original)) return original;
    const plan = { ...original, input: this.push(original.input) };
    const { input } = plan;
    if (plan.kind === 'filter' && isScanned(input, ['extend'])) {
      const where = conjunction(
        conjunctsOf(plan.where).filter((condition) => !this.pushCondition(condition)),
      );
      this.pushKey();
      return where ? { ...plan, where } : input;
    }
    const isFirstOrder = this.orderBy.length === 0 && this.limit === undefined;
    if (
      plan.kind === 'sort' &&
      isFirstOrder &&
      isScanned(input, ['extend', 'filter']) &&
      this.pushOrder(plan.by)
    )
      return input;
    if (plan.kind === 'limit' && isScanned(input, ['extend'])) {
      this.limit = Math.min(plan.skip + plan.count, Number.MAX_SAFE_INTEGER);
      this.notes.push(`SQLite stops after ${this.limit} rows`);
    }
    return plan;
  }

  private columnOf(expr: Expr): { index: number; name: string } | undefined {
    const column = withoutFreeCasts(expr);
    const index = this.scan.columns.findIndex(
      (each) => column.kind === 'column' && each.index === column.index,
    );
    const name = index < 0 ? undefined : searchColumn(this.view, index);
    return name === undefined ? undefined : { index, name };
  }

  private pushCondition(condition: Expr): boolean {
    if ((condition.kind !== 'in' && condition.kind !== 'call') || condition.args.length === 0)
      return false;
    let operator = condition.kind === 'in' ? 'IN' : condition.name;
    let [subject, ...others] = condition.args;
    if (MIRRORED.has(operator) && subject.kind === 'literal') {
      [subject, others, operator] = [others[0], [subject], MIRRORED.get(operator) as string];
    }
    const column = this.columnOf(subject);
    const known = MIRRORED.has(operator) || operator === 'IN' || operator === 'IS NULL';
    if (!known || !column || this.conditions.length >= CONDITIONS_MAX) return false;
    const values = others.map((other) => (other.kind === 'literal' ? literalValue(other) : null));
    if (values.includes(null)) return false;

    const keyOf = valueKey(subject.type);
    const placeholders = values.length > 0 ? `(${values.map(() => '?').join(', ')})` : '';
    this.conditions.push(`${column.name} ${operator} ${placeholders}`);
    this.parameters.push(...values.map((value) => keyBytes(keyOf(value))));
    if (operator === '=' || operator === 'IS NULL') this.fixed[column.index] = values.at(0) ?? null;
    this.notes.push(`SQLite filters ${formatExpr(condition)}`);
    return true;
  }

  private pushKey(): void {
    const { changing, key = [] } = this.view;
    if (!changing || !key.every((index) => index in this.fixed)) return;
    this.conditions.push('key = ?');
    this.parameters.push(keyBytes(viewKey(this.view).of(this.fixed)));
    this.notes.push('SQLite looks up the key');
  }

  private pushOrder(by: readonly Ordering[]): boolean {
    const terms = by.map(({ expr, order }) => {
      const column = this.columnOf(expr);
      return (
        column &&
        `${column.name} ${order.descending ? 'DESC' : 'ASC'} NULLS ${order.nullsFirst ? 'FIRST' : 'LAST'}`
      );
    });
    if (terms.length > CONDITIONS_MAX || !terms.every((term) => term !== undefined)) return false;
    this.orderBy.push(...terms);
    this.notes.push(`SQLite sorts by ${by.map(({ expr }) => formatExpr(expr)).join(', ')}`);
    return true;
  }
}
