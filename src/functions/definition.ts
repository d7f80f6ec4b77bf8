/** How a built-in is defined: once, with its signature, code and help. */
import {
  BIGINT,
  BOOLEAN,
  DOUBLE,
  isInteger,
  isNumeric,
  isTimestamp,
  type SqlType,
  TIMESTAMP_MILLIS,
  VARCHAR,
} from '../values/types.js';
import type { Value } from '../values/value.js';

/** The planner casts each argument to its parameter's type. */
export interface Signature {
  readonly params: readonly SqlType[];
  readonly returns: SqlType;
}

/** Throws ValueError to set the row aside. */
export type Implementation = (...args: never[]) => Value;

export interface Help {
  readonly usage: string;
  readonly summary: string;
  /** An expression and its result as JSON. The tests run it. */
  readonly example: readonly [expression: string, result: string];
}

export interface ScalarFunction extends Help {
  /** The first is the name in plans. */
  readonly names: readonly string[];
  /** Undefined if it does not take these types. `constants` has the values of literal arguments. */
  resolve(
    args: readonly SqlType[],
    constants: readonly (Value | undefined)[],
  ): Signature | undefined;
  /** Called once per use in a query, so the result may remember things between rows. */
  implement(signature: Signature): Implementation;
  /** JavaScript to use in place of a call, given the arguments as variables. */
  inline?(args: readonly string[], signature: Signature): string | undefined;
  /** Unless this is set, a NULL argument gives NULL without a call. */
  readonly takesNulls?: boolean;
  /** It may give another result for the same arguments, so no retraction may evaluate it again. */
  readonly nondeterministic?: boolean;
  /** Text literals among its arguments may be read as dates and times. */
  readonly compares?: boolean;
}

/** Gives the type that an argument is passed as, or undefined to refuse it. */
export type Parameter = (type: SqlType) => SqlType | undefined;

function accepting(test: (type: SqlType) => boolean, passedAs: SqlType): Parameter {
  return (type) => (type.kind === 'NULL' || test(type) ? passedAs : undefined);
}

export const text = accepting((type) => type.kind === 'VARCHAR', VARCHAR);
export const whole = accepting(isInteger, BIGINT);
export const double = accepting(isNumeric, DOUBLE);
export const truth = accepting((type) => type.kind === 'BOOLEAN', BOOLEAN);
export const anything: Parameter = (type) => type;

export const timestamp: Parameter = (type) => {
  if (isTimestamp(type)) return type;
  return type.kind === 'DATE' || type.kind === 'NULL' ? TIMESTAMP_MILLIS : undefined;
};

interface Shape {
  /** How many of the last parameters may be left out. */
  readonly optional?: number;
  /** The last parameter may be repeated. */
  readonly repeats?: boolean;
}

/** The `resolve` of a function whose result has one type. */
export function takes(
  parameters: readonly Parameter[],
  returns: SqlType,
  { optional = 0, repeats = false }: Shape = {},
): ScalarFunction['resolve'] {
  return (args) => {
    if (args.length < parameters.length - optional) return undefined;
    if (args.length > parameters.length && !repeats) return undefined;
    const params = args.map((type, index) =>
      parameters[Math.min(index, parameters.length - 1)](type),
    );
    return params.every((type) => type !== undefined) ? { params, returns } : undefined;
  };
}

/** Prepares again only when the argument changes. A pattern, for one, is mostly a constant. */
export function rememberLast<T>(prepare: (argument: string) => T): (argument: string) => T {
  let last: { argument: string; prepared: T } | undefined;
  return (argument) => {
    if (last?.argument !== argument) last = { argument, prepared: prepare(argument) };
    return last.prepared;
  };
}
