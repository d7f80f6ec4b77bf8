/** Expressions with names resolved and every part typed. They are plain data, and survive JSON. */
import type { UserCall } from '../functions/user/definition.js';
import { toText } from '../values/cast.js';
import { formatDuration } from '../values/duration.js';
import type { KeyOrder } from '../values/key.js';
import { BOOLEAN, formatType, isFloating, type SqlType } from '../values/types.js';
import { asBuffer, type Value } from '../values/value.js';

export interface ColumnExpr {
  readonly kind: 'column';
  /** In a step, its place in the row. In a logical plan, a number that no other column has. */
  readonly index: number;
  /** For EXPLAIN and errors. */
  readonly name: string;
  readonly type: SqlType;
}

export interface LiteralExpr {
  readonly kind: 'literal';
  /** What JSON cannot hold is text here. Read it with `literalValue`. */
  readonly stored: null | boolean | number | string;
  /** A variable's value as it was given. It is used in its place where text is needed. */
  readonly asText?: string;
  readonly type: SqlType;
}

export type Operation = { readonly args: readonly Expr[]; readonly type: SqlType } & (
  | { readonly kind: 'call'; readonly name: string }
  | { readonly kind: 'cast'; readonly orNull: boolean; readonly implicit?: boolean }
  | { readonly kind: 'field'; readonly index: number }
  /** These evaluate an argument only if the ones before it have not settled the result. */
  | { readonly kind: 'and' | 'or' | 'coalesce' }
  /** Pairs of condition and result, and then the ELSE. */
  | { readonly kind: 'case' }
  /** The value, and then the list. */
  | { readonly kind: 'in' }
  | { readonly kind: 'struct' }
  /** An aggregate's result, from its accumulators and then its constant arguments. */
  | {
      readonly kind: 'finish';
      readonly name: string;
      readonly argument: SqlType;
      readonly distinct?: boolean;
    }
  /** A user's scalar function, or the result of a user's aggregate from its accumulator. */
  | { readonly kind: 'user'; readonly call: UserCall }
  /** The row's event time, in milliseconds. */
  | { readonly kind: 'time' }
  /** Whether the row is being taken back. */
  | { readonly kind: 'retraction' }
  /**
   * Text that sorts rows by the arguments that have an order, then, with `byOrigin`, by event time and
   * source record, and then by the other arguments.
   */
  | { readonly kind: 'position'; readonly orders: readonly KeyOrder[]; readonly byOrigin: boolean }
);

export type Expr = ColumnExpr | LiteralExpr | Operation;

export function columnExpr(index: number, name: string, type: SqlType): ColumnExpr {
  return { kind: 'column', index, name, type };
}

/** Takes any value but an ARRAY, MAP or STRUCT that is not NULL. */
export function literal(value: Value, type: SqlType): LiteralExpr {
  if (value instanceof Uint8Array) {
    return { kind: 'literal', stored: asBuffer(value).toString('hex'), type };
  }
  const fitsJson = typeof value === 'number' ? Number.isFinite(value) : typeof value !== 'bigint';
  const plain = value as null | boolean | number | string;
  return { kind: 'literal', stored: fitsJson ? plain : String(plain), type };
}

export function literalValue({ stored, type }: LiteralExpr): Value {
  if (typeof stored !== 'string' || type.kind === 'VARCHAR') return stored;
  if (type.kind === 'VARBINARY') return Buffer.from(stored, 'hex');
  return isFloating(type) ? Number(stored) : BigInt(stored);
}

/** Equal for expressions that compute the same in the same way. */
export function identityOf(expr: Expr): string {
  return JSON.stringify(expr);
}

/** Rebuilds from the top. Where `replace` gives an expression, that one is taken as it is. */
export function rewrite(expr: Expr, replace: (expr: Expr) => Expr | undefined): Expr {
  const replaced = replace(expr);
  if (replaced) return replaced;
  return 'args' in expr ? { ...expr, args: expr.args.map((arg) => rewrite(arg, replace)) } : expr;
}

/** The expression itself, and all that it is made of. */
export function partsOf(expr: Expr): Expr[] {
  return 'args' in expr ? [expr, ...expr.args.flatMap(partsOf)] : [expr];
}

export function referencesIn(expr: Expr): ColumnExpr[] {
  if (expr.kind === 'column') return [expr];
  return 'args' in expr ? expr.args.flatMap(referencesIn) : [];
}

export function columnsIn(expr: Expr): number[] {
  return referencesIn(expr).map(({ index }) => index);
}

export function sameExpr(left: Expr, right: Expr): boolean {
  return identityOf(left) === identityOf(right);
}

export function containsExpr(list: readonly Expr[], wanted: Expr): boolean {
  const identity = identityOf(wanted);
  return list.some((expr) => identityOf(expr) === identity);
}

export function distinctExprs<E extends Expr>(list: readonly E[]): E[] {
  return [...new Map(list.map((expr) => [identityOf(expr), expr])).values()];
}

export function structExpr(args: readonly Expr[]): Expr {
  const fields = args.map(({ type }, index) => ({ name: `f${index}`, type }));
  return { kind: 'struct', args, type: { kind: 'STRUCT', fields } };
}

export function fieldExpr(struct: Expr, index: number, type: SqlType): Expr {
  return { kind: 'field', index, args: [struct], type };
}

/** The value where the condition holds, and otherwise NULL. */
export function onlyIf(condition: Expr, value: Expr): Expr {
  return { kind: 'case', args: [condition, value, literal(null, value.type)], type: value.type };
}

/** Undoes `onlyIf`. */
export function unfiltered(expr: Expr): Expr {
  if (expr.kind !== 'case' || expr.args.length !== 3) return expr;
  const [, value, otherwise] = expr.args;
  return otherwise.kind === 'literal' && otherwise.stored === null ? value : expr;
}

/** A condition that every retraction meets. */
export function guarded(condition: Expr): Expr {
  const retraction: Expr = { kind: 'retraction', args: [], type: BOOLEAN };
  return { kind: 'or', args: [retraction, unguarded(condition)], type: BOOLEAN };
}

/** Undoes `guarded`. */
export function unguarded(expr: Expr): Expr {
  return expr.kind === 'or' && expr.args[0].kind === 'retraction' ? expr.args[1] : expr;
}

export function isNull(value: Expr): Expr {
  return { kind: 'call', name: 'IS NULL', args: [value], type: BOOLEAN };
}

export function conjunction(conditions: readonly Expr[]): Expr | undefined {
  return conditions.length > 1
    ? { kind: 'and', args: conditions, type: BOOLEAN }
    : conditions.at(0);
}

/** What each comparison is with its sides swapped. */
export const MIRRORED: ReadonlyMap<string, string> = new Map([
  ['=', '='],
  ['<>', '<>'],
  ['<', '>'],
  ['<=', '>='],
  ['>', '<'],
  ['>=', '<='],
]);

export function conjunctsOf(condition: Expr): readonly Expr[] {
  return condition.kind === 'and' ? condition.args.flatMap(conjunctsOf) : [condition];
}

/** As SQL, for people to read. */
export function formatExpr(expr: Expr): string {
  if (expr.kind === 'column') return expr.name;
  if (expr.kind === 'literal') return formatLiteral(expr);
  const args = expr.args.map(formatExpr);
  const operands = expr.args.map((arg, i) => (needsBrackets(arg) ? `(${args[i]})` : args[i]));
  switch (expr.kind) {
    case 'call':
      if (expr.name === '[]') return `${operands[0]}[${args[1]}]`;
      if (expr.name === 'ARRAY' || expr.name === 'MAP') return `${expr.name}[${args.join(', ')}]`;
      if (!isOperator(expr.name)) return `${expr.name}(${args.join(', ')})`;
      if (args.length > 1) return operands.join(` ${expr.name} `);
      return expr.name.startsWith('IS')
        ? `${operands[0]} ${expr.name}`
        : `${expr.name} ${operands[0]}`;
    case 'cast':
      if (expr.implicit) return operands[0];
      return `${expr.orNull ? 'TRY_CAST' : 'CAST'}(${args[0]} AS ${formatType(expr.type)})`;
    case 'field': {
      const { type } = expr.args[0];
      return `${operands[0]}->${type.kind === 'STRUCT' ? type.fields[expr.index].name : ''}`;
    }
    case 'and':
    case 'or':
      return operands.join(` ${expr.kind.toUpperCase()} `);
    case 'case': {
      const words = args.map(
        (arg, i) => (i === args.length - 1 ? 'ELSE' : ['WHEN', 'THEN'][i % 2]) + ` ${arg}`,
      );
      return `CASE ${words.join(' ')} END`;
    }
    case 'in':
      return `${operands[0]} IN (${args.slice(1).join(', ')})`;
    case 'finish':
      return args[0].replace(/^\w+/, expr.name);
    case 'user':
      return expr.call.aggregates ? args[0] : `${expr.call.name}(${args.join(', ')})`;
    case 'time':
      return 'rowtime()';
    case 'retraction':
      return 'retraction()';
    case 'position':
      return `position(${args.join(', ')})`;
    case 'coalesce':
    case 'struct':
      return `${expr.kind.toUpperCase()}(${args.join(', ')})`;
  }
}

function isOperator(name: string): boolean {
  return !/^\w+$/.test(name) || name === 'NOT' || name === 'LIKE';
}

function needsBrackets(expr: Expr): boolean {
  if (expr.kind === 'call') return isOperator(expr.name) && expr.name !== '[]';
  return expr.kind === 'and' || expr.kind === 'or' || expr.kind === 'in';
}

function formatLiteral(expr: LiteralExpr): string {
  const { type } = expr;
  const value = literalValue(expr);
  if (value === null) return 'NULL';
  if (type.kind === 'VARBINARY') return `X'${String(expr.stored)}'`;
  if (type.kind === 'INTERVAL') return `INTERVAL ${formatDuration(Number(value))}`;
  const text = toText(type)(value);
  if (type.kind === 'VARCHAR') return `'${text.replaceAll("'", "''")}'`;
  return /^(DATE|TIME)/.test(type.kind) ? `${type.kind} '${text}'` : text;
}
