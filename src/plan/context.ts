import { scalarFunction } from '../functions/registry.js';
import type { UserCall } from '../functions/user/definition.js';
import { QUERY_PARTS_MAX } from '../limits.js';
import type { Call, Name } from '../sql/ast.js';
import { type Span, SqlError } from '../sql/diagnostics.js';
import type { SqlType } from '../values/types.js';
import { coerce } from './coercion.js';
import { type ColumnExpr, columnExpr, type Expr, formatExpr } from './expression.js';
import type { Definition, Plan } from './logical.js';
import { requireName } from './lookup.js';
import type { Relation, Relations } from './relation.js';
import { traitsOf } from './traits.js';
import type { UserFunctions } from './user-functions.js';

/** Where a statement finds what it names. */
export interface Environment {
  readonly relations: Relations;
  readonly functions: UserFunctions;
}

/** What the parts of one statement share while they are planned. */
export class PlanContext {
  readonly functions: UserFunctions;
  /** All that the statement has named, which is what it takes to plan it again. */
  readonly namedRelations = new Map<string, Relation>();
  readonly calledFunctions = new Set<string>();
  /** By name, a place where each nondeterministic function is called. */
  private readonly volatileCalls = new Map<string, Span>();
  private columns = 0;
  private parts = 0;

  constructor(
    private readonly environment: Environment,
    /** The input ends, so each result is given once, when it is final. */
    readonly snapshot: boolean,
  ) {
    this.functions = environment.functions;
  }

  /** `others` are names that are no relations but would have done, for the hint. */
  relation(name: Name, use: 'get' | 'target', others: readonly string[] = []): Relation {
    const { relations } = this.environment;
    const names = [...relations.names, ...others];
    const relation = relations[use](names[requireName(name, names, 'relation')]);
    if (use === 'get' || !this.namedRelations.has(relation.name))
      this.namedRelations.set(relation.name, relation);
    return relation;
  }

  /** Columns that are made from now on have this number or a higher one. */
  get nextColumn(): number {
    return this.columns;
  }

  column(name: string, type: SqlType): ColumnExpr {
    return columnExpr(this.columns++, name, type);
  }

  define(expr: Expr, name = formatExpr(expr)): Definition {
    return { column: this.column(name, expr.type), expr };
  }

  /** Whether the node's rows may be retracted. */
  retracts(plan: Plan): boolean {
    return !this.snapshot && traitsOf(plan).changing !== undefined;
  }

  countPart(span: Span): void {
    if (++this.parts > QUERY_PARTS_MAX) {
      const reason = `a statement may have at most ${QUERY_PARTS_MAX} SELECTs, joins and OVER windows`;
      throw new SqlError(span, reason, 'Split it into several processors.');
    }
  }

  /** Gives the arguments as the function takes them. */
  callUserFunction({ name, span }: Call, given: readonly Expr[]): { call: UserCall; args: Expr[] } {
    const types = given.map(({ type }) => type);
    const call = this.functions.resolve(name, types, span);
    this.calledFunctions.add(call.id);
    if (call.nondeterministic) this.volatileCalls.set(call.name, span);
    return { call, args: given.map((arg, index) => coerce(arg, call.params[index], span)) };
  }

  noteCall(expr: Expr, span: Span): void {
    const name = volatileName(expr);
    if (name !== undefined) this.volatileCalls.set(name, span);
  }

  /** For an expression that a retraction would evaluate again. */
  refuseIfVolatile(expr: Expr): void {
    const name = volatileName(expr);
    const span = name === undefined ? undefined : this.volatileCalls.get(name);
    if (!span) return;
    throw new SqlError(
      span,
      `${String(name)} gives another value each time, so a row that changes could not be taken back`,
      'Call it on the rows of a stream, in a subquery or an aggregate, or when you SELECT from the result.',
    );
  }
}

function volatileName(expr: Expr): string | undefined {
  if (expr.kind === 'user') return expr.call.nondeterministic ? expr.call.name : undefined;
  return expr.kind === 'call' && scalarFunction(expr.name)?.nondeterministic?.(expr.args.length)
    ? expr.name
    : undefined;
}
