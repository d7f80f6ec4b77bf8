/** GROUP BY: collects the aggregates of a query, and moves its expressions onto the groups. */
import assert from 'node:assert';
import type { AccumulatorKind } from '../functions/aggregates.js';
import { aggregateFunction } from '../functions/registry.js';
import type { Call } from '../sql/ast.js';
import { type Span, SqlError } from '../sql/diagnostics.js';
import { BIGINT, BOOLEAN, formatType, type SqlType, TIMESTAMP_MILLIS } from '../values/types.js';
import { Binder } from './binder.js';
import {
  type ColumnExpr,
  columnExpr,
  type Expr,
  formatExpr,
  identityOf,
  literal,
  rewrite,
} from './expression.js';
import { type FromClause, WINDOW_COLUMNS } from './from.js';
import type { Accumulator, Aggregate, Plan } from './logical.js';

const EVERY_ROW = literal(true, BOOLEAN);

export class Grouping {
  readonly windowed: boolean;
  private readonly keys: readonly Expr[];
  private readonly identities: readonly string[];
  private readonly accumulators: Accumulator[] = [
    { kind: 'count', distinct: false, argument: EVERY_ROW, name: 'COUNT(*)' },
  ];

  constructor(
    private readonly from: FromClause,
    groupBy: readonly Expr[],
  ) {
    const plain = groupBy.filter((expr) => from.boundOf(expr) === undefined);
    const unique = new Map(plain.map((expr) => [identityOf(expr), expr]));
    this.windowed = plain.length < groupBy.length;
    this.keys = [...unique.values()];
    this.identities = [...unique.keys()];
  }

  /** Until `onGroups`, an accumulator stands as a column after those of the input. */
  aggregate(call: Call): Expr {
    const { name, span } = call;
    const definition = aggregateFunction(name);
    assert(definition, 'the binder passes only aggregates');
    if (call.star ? name !== 'COUNT' : call.args.length !== 1) {
      throw new SqlError(span, `${name} takes one argument`, `It is written ${definition.usage}.`);
    }
    const binder = new Binder(this.from.scope('another aggregate'));
    const value = call.star ? EVERY_ROW : binder.bind(call.args[0]);
    const type = definition.resolve(value.type);
    if (!type) throw new SqlError(span, `${name} does not take ${formatType(value.type)}`);

    const filter = call.filter && binder.condition(call.filter);
    const argument: Expr = filter
      ? { kind: 'case', args: [filter, value, literal(null, value.type)], type: value.type }
      : value;
    const shown = `(${call.distinct ? 'DISTINCT ' : ''}${call.star ? '*' : formatExpr(value)})`;
    const suffix = filter ? `${shown} FILTER (WHERE ${formatExpr(filter)})` : shown;
    const args = definition.accumulators.map((kind) => {
      const distinct = call.distinct === true && kind !== 'min' && kind !== 'max';
      return this.accumulate({ kind, distinct, argument, name: kind.toUpperCase() + suffix });
    });
    return definition.finish ? { kind: 'finish', name, argument: value.type, args, type } : args[0];
  }

  private accumulate(wanted: Accumulator): Expr {
    const identity = accumulatorIdentity(wanted);
    let index = this.accumulators.findIndex((each) => accumulatorIdentity(each) === identity);
    if (index < 0) index = this.accumulators.push(wanted) - 1;
    const { name, kind, argument } = this.accumulators[index];
    return columnExpr(this.from.columns.length + index, name, slotType(kind, argument.type));
  }

  /** Whether an input column can be used outside an aggregate. */
  isKey(expr: Expr): boolean {
    if (this.windowed && this.from.boundOf(expr) !== undefined) return true;
    return this.identities.includes(identityOf(expr));
  }

  /** Call it only once every expression of the query is bound. */
  onGroups(bound: Expr, span: Span): Expr {
    const width = this.from.columns.length;
    const keyColumns = this.keyColumns();
    return rewrite(bound, (expr) => {
      const key = this.identities.indexOf(identityOf(expr));
      if (key >= 0) return keyColumns[key];
      if (expr.kind !== 'column') return undefined;
      if (expr.index >= width) return { ...expr, index: expr.index - width };
      const side = this.from.boundOf(expr);
      if (this.windowed && side !== undefined) return this.boundColumns()[side];
      throw new SqlError(
        this.from.spans.get(expr) ?? span,
        `${expr.name} is neither in GROUP BY nor in an aggregate`,
        `Add it to GROUP BY, or use an aggregate such as MAX(${expr.name}).`,
      );
    });
  }

  keyColumns(): ColumnExpr[] {
    const first = this.accumulators.length;
    return this.keys.map((key, index) => columnExpr(first + index, formatExpr(key), key.type));
  }

  boundColumns(): ColumnExpr[] {
    const first = this.accumulators.length + this.keys.length;
    const names = this.windowed ? WINDOW_COLUMNS : [];
    return names.map((name, index) => columnExpr(first + index, name, TIMESTAMP_MILLIS));
  }

  plan(input: Plan): Aggregate {
    const window = this.windowed ? this.from.window : undefined;
    return { kind: 'aggregate', input, keys: this.keys, accumulators: this.accumulators, window };
  }
}

function accumulatorIdentity({ kind, distinct, argument }: Accumulator): string {
  return `${kind} ${distinct} ${identityOf(argument)}`;
}

function slotType(kind: AccumulatorKind, argument: SqlType): SqlType {
  return kind === 'count' ? BIGINT : argument;
}
