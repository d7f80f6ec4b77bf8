/** The users' functions that a statement can call, and the types of those calls. */
import { ValueError } from '../errors.js';
import {
  functionId,
  type FunctionSet,
  type FunctionSource,
  formatSignature,
  NO_FUNCTIONS,
  type Owner,
  type UserCall,
  type UserFunction,
} from '../functions/user/definition.js';
import {
  type Exports,
  type Implementation,
  instantiate,
  loadModule,
  type Method,
  methodOf,
  scalarMethodOf,
  starting,
} from '../functions/user/module.js';
import { oncePer } from '../generate.js';
import { type Span, SqlError } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import {
  commonType,
  formatType,
  isFloating,
  isNumeric,
  isTimestamp,
  sameType,
  type SqlType,
} from '../values/types.js';
import { atSpan } from './lookup.js';
import { typeFromText } from './properties.js';

/** Throws ValueError. */
export const exportsOf: (source: FunctionSource) => Exports = oncePer((source) =>
  loadModule(source, 'inspect'),
);

export class UserFunctions {
  constructor(readonly set: FunctionSet = NO_FUNCTIONS) {}

  get names(): string[] {
    return this.set.functions.map(({ name }) => name);
  }

  /** Any one with this name. They are all aggregates, or none is. */
  find(name: string): UserFunction | undefined {
    return this.named(name).at(0);
  }

  named(name: string): UserFunction[] {
    return this.set.functions.filter((each) => foldName(each.name) === foldName(name));
  }

  source(name: string): FunctionSource | undefined {
    return this.set.sources.find((each) => foldName(each.name) === foldName(name));
  }

  with({ sources = [], functions = [] }: Partial<FunctionSet>): UserFunctions {
    return new UserFunctions({
      sources: [...this.set.sources, ...sources],
      functions: [...this.set.functions, ...functions],
    });
  }

  ownedBy(owner: Owner): FunctionSet {
    const { sources, functions } = this.set;
    return {
      sources: sources.filter((each) => each.owner === owner),
      functions: functions.filter((each) => each.owner === owner),
    };
  }

  /** What it takes to run the functions with these ids. */
  subset(ids: ReadonlySet<string>): FunctionSet {
    const functions = this.set.functions.filter((each) => ids.has(functionId(each)));
    const sources = this.set.sources.filter(({ name }) =>
      functions.some(({ source }) => source === name),
    );
    return { sources: sources.map((source) => ({ ...source, original: undefined })), functions };
  }

  resolve(name: string, types: readonly SqlType[], span: Span): UserCall {
    const choices = this.named(name);
    const fitting = (
      fits: (given: SqlType, wanted: SqlType) => boolean,
    ): UserFunction | undefined =>
      choices.find(
        ({ signature }) =>
          signature?.parameters.length === types.length &&
          signature.parameters.every(({ type }, place) => fits(types[place], type)),
      );
    const definition = choices[0].signature
      ? (fitting(sameType) ?? fitting(staysExact) ?? fitting(widensTo))
      : choices[0];
    if (!definition) {
      const found = types.map(formatType).join(' and ') || 'no arguments';
      const hint = `It is ${choices.map(formatSignature).join(', or ')}. CAST converts a value to another type.`;
      throw new SqlError(span, `${choices[0].name} does not take ${found}`, hint);
    }
    const source = this.source(definition.source);
    if (!source)
      throw new SqlError(
        span,
        `the source of ${definition.name}, ${definition.source}, is no longer there`,
      );

    const { signature, aggregate, nondeterministic } = definition;
    const { returns, notNull } =
      signature ?? atSpan(span, () => askTyper(definition, source, types));
    const params = signature?.parameters.map(({ type }) => type) ?? types;
    return {
      id: functionId(definition),
      name: definition.name,
      params,
      returns,
      notNull,
      aggregates: aggregate,
      nondeterministic,
    };
  }
}

/** A timestamp reaches a function to the millisecond, whatever its precision. */
function widensTo(given: SqlType, wanted: SqlType): boolean {
  if ((isNumeric(given) && isFloating(wanted)) || (isTimestamp(given) && isTimestamp(wanted)))
    return true;
  return sameType(commonType([given, wanted]) ?? given, wanted);
}

function staysExact(given: SqlType, wanted: SqlType): boolean {
  return widensTo(given, wanted) && isFloating(given) === isFloating(wanted);
}

function askTyper(
  { name, exportName, aggregate }: UserFunction,
  source: FunctionSource,
  types: readonly SqlType[],
): { returns: SqlType; notNull: boolean } {
  const implementation = instantiate(exportsOf(source)[exportName], name) as Implementation;
  const method = (
    aggregate ? methodOf(implementation, 'accumulate') : scalarMethodOf(implementation)
  ) as Method;
  const required = Math.max(0, method.length - (aggregate ? 1 : 0));
  // A method's length leaves out a rest parameter and those with defaults. Only its text shows them.
  const takesMore = /^[^()]*\([^)]*(?:\.\.\.|=)|\barguments\b|\[native code\]/.test(String(method));
  if (types.length < required || (types.length > required && !takesMore)) {
    throw new ValueError(
      `${name} takes ${takesMore ? 'at least ' : ''}${required} argument${required === 1 ? '' : 's'}, not ${types.length}`,
    );
  }

  const answer = starting(`the typer of ${name}`, () =>
    methodOf(implementation, 'typer')?.apply(implementation, types.map(formatType)),
  );
  if (typeof answer !== 'string')
    throw new ValueError(`the typer of ${name} must return a type as text, such as 'DOUBLE'`);
  const nullable = answer.replace(/\sNOT NULL\s*$/i, '');
  try {
    return { returns: typeFromText(nullable), notNull: nullable !== answer };
  } catch (error) {
    throw error instanceof ValueError
      ? new ValueError(`the typer of ${name} is at fault: ${error.message}`)
      : error;
  }
}
