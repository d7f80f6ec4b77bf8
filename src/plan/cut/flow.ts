/** The rows of a plan's node, on their way through the stages. */
import assert from 'node:assert';
import type { KeyOrder } from '../../values/key.js';
import { withoutFreeCasts } from '../coercion.js';
import { type Demand, demandFor } from '../demand.js';
import {
  type ColumnExpr,
  columnExpr,
  type Expr,
  formatExpr,
  identityOf,
  referencesIn,
  rewrite,
} from '../expression.js';
import type { Definition } from '../logical.js';
import type { NamedColumn, Step } from '../stages.js';
import type { DraftNode } from './draft.js';

/** The expressions that a row is to be made of. */
export class Layout {
  readonly exprs: Expr[] = [];
  private readonly places = new Map<string, number>();

  constructor(first: readonly Expr[]) {
    for (const expr of first) this.append(expr);
  }

  /** Adds the expression if it is not there yet. */
  place(expr: Expr): number {
    const plain = withoutFreeCasts(expr);
    return this.places.get(identityOf(plain)) ?? this.append(plain);
  }

  column(expr: Expr, order?: KeyOrder): NamedColumn {
    return {
      index: this.place(expr),
      type: expr.type,
      ...(order && { order }),
      name: formatExpr(expr),
    };
  }

  get columns(): NamedColumn[] {
    return this.exprs.map((expr) => this.column(expr));
  }

  private append(expr: Expr): number {
    this.places.set(identityOf(expr), this.exprs.length);
    return this.exprs.push(expr) - 1;
  }
}

/** Evaluating these again costs little, and gives the same. */
function isCheap(value: Expr): boolean {
  if (value.kind === 'field') return isCheap(value.args[0]);
  return ['column', 'literal', 'time', 'finish'].includes(value.kind);
}

/** Filters and computed columns wait here until a step needs the rows, so that they become one step. */
export class Flow {
  private constructor(
    /** One per stage. There are several after a union, which needs no shuffle of its own. */
    readonly ends: readonly DraftNode[],
    /** By number, each column and what it is over the rows of the ends. */
    private readonly values: ReadonlyMap<number, Definition>,
    private readonly width: number,
    private readonly where: readonly Expr[],
    /** Rows that agree on these are in one task. */
    readonly partitionedBy: readonly Expr[] | undefined,
  ) {}

  /** `row` says what each value of the ends' rows is. Only columns can be referred to later. */
  static of(
    ends: readonly DraftNode[],
    row: readonly (Expr | undefined)[],
    partitionedBy?: readonly Expr[],
  ): Flow {
    const values = row.flatMap((column, place) =>
      column?.kind === 'column'
        ? [[column.index, { column, expr: columnExpr(place, column.name, column.type) }] as const]
        : [],
    );
    return new Flow(ends, new Map(values), row.length, [], partitionedBy);
  }

  /** Those of its columns that are demanded. */
  columns(demand: Demand): ColumnExpr[] {
    return [...this.values.values()]
      .map(({ column }) => column)
      .filter(({ index }) => demand.has(index));
  }

  /** The expression over the rows of the ends. */
  physical(expr: Expr): Expr {
    return rewrite(expr, (part) => {
      if (part.kind !== 'column') return undefined;
      const value = this.values.get(part.index)?.expr;
      assert(value, `the column ${part.name} has been kept`);
      return value.kind === 'column' ? { ...value, name: part.name } : value;
    });
  }

  filter(condition: Expr, demand: Demand): Flow {
    const flow = this.readyFor([condition], demand);
    return new Flow(
      flow.ends,
      flow.values,
      flow.width,
      [...flow.where, flow.physical(condition)],
      flow.partitionedBy,
    );
  }

  extend(definitions: readonly Definition[], demand: Demand): Flow {
    const flow = this.readyFor(
      definitions.map(({ expr }) => expr),
      demand,
    );
    return flow.with([...flow.values.values(), ...flow.evaluated(definitions)], flow.partitionedBy);
  }

  /** Each definition is one of its columns, and no two are the same one. */
  rename(definitions: readonly Definition[]): Flow {
    const renamed = this.partitionedBy?.map(
      (old) => definitions.find(({ expr }) => identityOf(expr) === identityOf(old))?.column,
    );
    return this.with(
      this.evaluated(definitions),
      renamed?.every((column) => column !== undefined) ? renamed : undefined,
    );
  }

  /** Makes rows of just these values. */
  select(exprs: readonly Expr[]): Flow {
    const isFirstUse = (expr: Expr, place: number): boolean =>
      expr.kind === 'column' &&
      exprs.findIndex((other) => other.kind === 'column' && other.index === expr.index) === place;
    const flow = this.readyFor(
      exprs.filter((expr, place) => !isFirstUse(expr, place)),
      demandFor(exprs),
    );
    const select = exprs.map((expr) => flow.physical(expr));
    const isSame =
      select.length === flow.width &&
      select.every((value, place) => value.kind === 'column' && value.index === place);
    if (isSame && flow.where.length === 0) return Flow.of(flow.ends, exprs, flow.partitionedBy);
    return flow.then(
      { kind: 'calc', where: flow.where, select: isSame ? undefined : select },
      exprs,
    );
  }

  /** As `select`, but it leaves the rows as they are if it can. */
  settled(demand: Demand): Flow {
    const columns = this.columns(demand);
    const isPlain = columns.every((column) => this.physical(column).kind === 'column');
    return isPlain && this.where.length === 0 ? this : this.select(columns);
  }

  /** Adds a step, to a flow that has been settled. `row` is what the step gives, if that is not what it takes. */
  then(step: Step, row?: readonly (Expr | undefined)[]): Flow {
    const ends = this.ends.map((end) => end.stage.add(step, [end]));
    return row ? Flow.of(ends, row, this.partitionedBy) : this.at(ends, this.partitionedBy);
  }

  /** Adds a step that puts these columns after the others, to a flow that has been settled. */
  thenAdding(step: Step, added: readonly ColumnExpr[]): Flow {
    const definitions = added.map((column, index) => ({
      column,
      expr: columnExpr(this.width + index, column.name, column.type),
    }));
    const { values } = this.with([...this.values.values(), ...definitions], undefined);
    return new Flow(
      this.then(step).ends,
      values,
      this.width + added.length,
      [],
      this.partitionedBy,
    );
  }

  /** The same rows, somewhere else. */
  at(ends: readonly DraftNode[], partitionedBy: readonly Expr[] | undefined): Flow {
    return new Flow(ends, this.values, this.width, this.where, partitionedBy);
  }

  private evaluated(definitions: readonly Definition[]): Definition[] {
    return definitions.map(({ column, expr }) => ({ column, expr: this.physical(expr) }));
  }

  private with(
    definitions: readonly Definition[],
    partitionedBy: readonly Expr[] | undefined,
  ): Flow {
    const values = new Map(definitions.map((each) => [each.column.index, each]));
    return new Flow(this.ends, values, this.width, this.where, partitionedBy);
  }

  /** A computed column is computed once, however often it is used. */
  private readyFor(exprs: readonly Expr[], demand: Demand): Flow {
    const isReady = exprs.flatMap(referencesIn).every((column) => isCheap(this.physical(column)));
    return isReady ? this : this.select(this.columns(demandFor(exprs, demand)));
  }
}
