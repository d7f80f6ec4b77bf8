/** Gives SQLite as much of a query on a view as it can do exactly. The operators do the rest. */
import { isFreeCast } from '../plan/coercion.js';
import { conjunctsOf, type Expr, formatExpr, literalValue } from '../plan/expression.js';
import type { Plan } from '../plan/logical.js';
import type { Relation } from '../plan/relation.js';
import { ASCENDING, type KeyColumn, valueKey } from '../values/key.js';
import { BOOLEAN } from '../values/types.js';
import type { Row } from '../values/value.js';
import { keyBytes, searchColumn, viewKey, type ViewQuery } from './view-table.js';

const MIRRORED = new Map([
  ['=', '='],
  ['<>', '<>'],
  ['<', '>'],
  ['<=', '>='],
  ['>', '<'],
  ['>=', '<='],
]);
/** Below SQLite's limits on the depth of an expression and on placeholders. */
const CONDITIONS_MAX = 100;

export interface PushedDown {
  readonly query: ViewQuery;
  /** What is left to do on the rows that the query gives. */
  readonly plan: Plan;
  /** For EXPLAIN. */
  readonly notes: readonly string[];
}

export function pushDown(plan: Plan, view: Relation): PushedDown {
  const pusher = new Pusher(view);
  const rest = pusher.push(plan);
  const { conditions, parameters, orderBy, limit, notes } = pusher;
  return { query: { conditions, parameters, orderBy, limit }, plan: rest, notes };
}

class Pusher {
  readonly conditions: string[] = [];
  readonly parameters: Buffer[] = [];
  readonly orderBy: string[] = [];
  readonly notes: string[] = [];
  limit?: number;
  /** The values that conditions fix, by column. */
  private readonly fixed: Row = [];

  constructor(private readonly view: Relation) {}

  push(original: Plan): Plan {
    if (!('input' in original)) return original;
    const plan = { ...original, input: this.push(original.input) };
    const { input } = plan;
    if (plan.kind === 'filter' && input.kind === 'scan') {
      const rest = conjunctsOf(plan.where).filter((condition) => !this.pushCondition(condition));
      this.pushKey();
      if (rest.length === 0) return input;
      return {
        ...plan,
        where: rest.length === 1 ? rest[0] : { kind: 'and', args: rest, type: BOOLEAN },
      };
    }
    if (input.kind !== 'project') return plan;
    const below = input.input.kind === 'filter' ? input.input.input : input.input;
    if (plan.kind === 'sort' && below.kind === 'scan' && this.pushOrder(plan.by, input.select))
      return input;
    if (plan.kind === 'limit' && input.input.kind === 'scan') {
      this.limit = Math.min(plan.skip + plan.count, Number.MAX_SAFE_INTEGER);
      this.notes.push(`SQLite stops after ${this.limit} rows`);
    }
    return plan;
  }

  private columnOf(expr: Expr): { index: number; name: string } | undefined {
    if (expr.kind === 'cast' && isFreeCast(expr.args[0].type, expr.type))
      return this.columnOf(expr.args[0]);
    if (expr.kind !== 'column') return undefined;
    const name = searchColumn(this.view, expr.index);
    return name === undefined ? undefined : { index: expr.index, name };
  }

  private pushCondition(condition: Expr): boolean {
    if (condition.kind !== 'in' && condition.kind !== 'call') return false;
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

  private pushOrder(by: readonly KeyColumn[], select: readonly Expr[]): boolean {
    const terms = by.map(({ index, order = ASCENDING }) => {
      const column = this.columnOf(select[index]);
      return (
        column &&
        `${column.name} ${order.descending ? 'DESC' : 'ASC'} NULLS ${order.nullsFirst ? 'FIRST' : 'LAST'}`
      );
    });
    if (terms.length > CONDITIONS_MAX || !terms.every((term) => term !== undefined)) return false;
    this.orderBy.push(...terms);
    this.notes.push(
      `SQLite sorts by ${by.map(({ index }) => formatExpr(select[index])).join(', ')}`,
    );
    return true;
  }
}
