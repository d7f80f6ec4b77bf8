/** Users' functions and their code, as plain data. The catalog stores these shapes. */
import { type Field, formatType, type SqlType } from '../../values/types.js';

/** What a file defines goes when the file does. What a statement made stays until DROP. */
export type Owner = 'file' | 'statement';

export interface FunctionSource {
  /** For a file of `functions/`, its path in the project. */
  readonly name: string;
  readonly owner: Owner;
  readonly language: 'typescript' | 'javascript';
  readonly description?: string;
  /** One CommonJS module, with all that it imports but Node's own modules. */
  readonly code: string;
  /** The file as it was written, if it imports no other. */
  readonly original?: string;
}

/** Which of the optional methods an aggregate has. */
export interface AggregateMethods {
  readonly retracts: boolean;
  readonly merges: boolean;
}

export interface UserFunction {
  readonly name: string;
  readonly owner: Owner;
  readonly source: string;
  readonly exportName: string;
  /** From CREATE FUNCTION. Without it, the export has a `typer`. */
  readonly signature?: {
    readonly parameters: readonly Field[];
    readonly returns: SqlType;
    readonly notNull: boolean;
  };
  readonly aggregate?: AggregateMethods;
  readonly nondeterministic: boolean;
}

export interface FunctionSet {
  readonly sources: readonly FunctionSource[];
  readonly functions: readonly UserFunction[];
}

export const NO_FUNCTIONS: FunctionSet = { sources: [], functions: [] };

/** One use of a function in a plan. */
export interface UserCall {
  readonly id: string;
  readonly name: string;
  readonly params: readonly SqlType[];
  readonly returns: SqlType;
  readonly notNull: boolean;
  readonly aggregates?: AggregateMethods;
  readonly nondeterministic: boolean;
}

/** Declared functions may share a name if their parameters differ. */
export function functionId({ name, signature }: UserFunction): string {
  const types = signature
    ? `(${signature.parameters.map(({ type }) => formatType(type)).join(', ')})`
    : '';
  return name.toLowerCase() + types;
}

export function formatSignature({ name, signature }: UserFunction): string {
  if (!signature) return `${name}(...)`;
  const parameters = signature.parameters.map((each) => `${each.name} ${formatType(each.type)}`);
  return `${name}(${parameters.join(', ')}) ${formatType(signature.returns)}${signature.notNull ? ' NOT NULL' : ''}`;
}

export const PORTING_HINT =
  'Write it in TypeScript or JavaScript; docs/porting-functions.md in the weir package shows how.';
