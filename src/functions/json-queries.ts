/** Functions that look into JSON text. src/sql/call-nodes.ts turns their clauses into arguments. */
import { ValueError } from '../errors.js';
import { type Cast, castFunction } from '../values/cast.js';
import {
  describeJson,
  formatJson,
  type Json,
  type JsonObject,
  parseJson,
} from '../values/json/tree.js';
import { BOOLEAN, formatType, sameType, type SqlType, VARCHAR } from '../values/types.js';
import type { Value } from '../values/value.js';
import {
  checking,
  checkLength,
  type Implementation,
  type Parameter,
  rememberLast,
  type ScalarFunction,
  type Signature,
  takes,
  text,
} from './definition.js';
import { findAll, findValue, isContainer } from './json-path.js';
import { type JsonPath, parseJsonPath } from './json-path-syntax.js';

const TEXTS: SqlType = { kind: 'ARRAY', element: VARCHAR };

const NOTHING_FOUND = 'the JSON path finds no value';

/** Why there is no result, and so whether ON EMPTY or ON ERROR says what to give. */
class Miss {
  constructor(
    readonly clause: 'EMPTY' | 'ERROR',
    readonly reason: string,
  ) {}

  static of(path: JsonPath, reason: string): Miss {
    return new Miss(path.lax ? 'EMPTY' : 'ERROR', reason);
  }
}

function orFault<T>(attempt: () => T): T | ValueError {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof ValueError) return error;
    throw error;
  }
}

/** Shared by all calls, since a query often takes several values from one text. */
const parseDocument = rememberLast((document) => orFault(() => parseJson(document)));

/** JSON's null counts as nothing found. */
function lookUp(document: string, path: JsonPath): NonNullable<Json> | Miss {
  const root = parseDocument(document);
  if (root instanceof ValueError) return Miss.of(path, root.message);
  return findValue(path, root) ?? Miss.of(path, NOTHING_FOUND);
}

function unquoted(json: Json): string {
  return typeof json === 'string' ? json : formatJson(json);
}

/** With `..` one value can be in the result many times, so the total is checked on the way. */
function formatEach(
  values: readonly Json[],
  format: (json: Json) => string | null,
): (string | null)[] {
  let length = 0;
  return values.map((value) => {
    const formatted = format(value);
    checkLength((length += formatted?.length ?? 0));
    return formatted;
  });
}

function castOrMiss(cast: Cast, value: Value): Value | Miss {
  const result = orFault(() => cast(value));
  return result instanceof ValueError ? new Miss('ERROR', result.message) : result;
}

function scalarCast(returns: SqlType): Cast {
  const cast = castFunction(VARCHAR, returns);
  if (cast) return cast;
  throw new ValueError(`JSON_VALUE returns a scalar, not ${formatType(returns)}; try JSON_QUERY`);
}

/**
 * Text and a path alone, or with all that the clauses become: a literal from each list of keywords,
 * and then `typed` values of the result's type.
 */
function takesClauses(
  plain: SqlType,
  keywords: readonly (readonly Value[])[],
  typed = 0,
): ScalarFunction['resolve'] {
  const resolve: ScalarFunction['resolve'] = (args, constants) => {
    if (args.length === 2) return takes([text, text], plain)(args, constants);
    if (args.length !== 2 + keywords.length + typed) return undefined;
    if (!keywords.every((known, index) => known.includes(constants[2 + index] ?? null)))
      return undefined;
    const returns = typed > 0 ? args[args.length - 1] : plain;
    const rest = args
      .slice(2)
      .map((_, index): Parameter =>
        index < keywords.length ? text : (type) => (sameType(type, returns) ? type : undefined),
      );
    return takes([text, text, ...rest], returns)(args, constants);
  };
  return checking(resolve, { 1: parseJsonPath });
}

const VALUE_ACTIONS = ['NULL', 'ERROR', 'DEFAULT'];

function scalarAt(document: string, path: JsonPath, cast: Cast): Value | Miss {
  const found = lookUp(document, path);
  if (found instanceof Miss) return found;
  if (isContainer(found))
    return Miss.of(path, `JSON_VALUE needs a scalar, but found ${describeJson(found)}`);
  return castOrMiss(cast, unquoted(found));
}

function implementValue({ returns }: Signature): Implementation {
  const parsed = rememberLast(parseJsonPath);
  const cast = scalarCast(returns);
  return (
    document: string | null,
    path: string | null,
    onEmpty?: string,
    onError?: string,
    ifEmpty: Value = null,
    ifError: Value = null,
  ) => {
    if (document === null || path === null) return null;
    const result = scalarAt(document, parsed(path), cast);
    if (!(result instanceof Miss)) return result;
    const [action, fallback] = result.clause === 'EMPTY' ? [onEmpty, ifEmpty] : [onError, ifError];
    if (action === 'ERROR') throw new ValueError(result.reason);
    return fallback;
  };
}

const QUERY_ACTIONS = ['NULL', 'ERROR', 'EMPTY ARRAY', 'EMPTY OBJECT'];
const WRAPPERS = ['WITHOUT', 'CONDITIONAL', 'UNCONDITIONAL'];

type Container = Json[] | JsonObject;

function containerAt(document: string, path: JsonPath, wrapper: string): Container | Miss {
  const found = lookUp(document, path);
  if (found instanceof Miss) return found;
  if (wrapper === 'UNCONDITIONAL' || (wrapper === 'CONDITIONAL' && !Array.isArray(found)))
    return [found];
  if (isContainer(found)) return found;
  return Miss.of(path, `JSON_QUERY needs an array or an object, but found ${describeJson(found)}`);
}

function formatChecked(json: Json): string {
  return Array.isArray(json) ? `[${formatEach(json, formatChecked).join(',')}]` : formatJson(json);
}

/** Gives what JSON_QUERY found as its RETURNING type. */
function containerConverter(returns: SqlType): (found: Container) => Value | Miss {
  if (returns.kind === 'VARCHAR') {
    const cast = scalarCast(returns);
    return (found) => cast(formatChecked(found));
  }
  const cast = returns.kind === 'ARRAY' ? castFunction(TEXTS, returns) : undefined;
  if (!cast) {
    throw new ValueError(
      `JSON_QUERY returns VARCHAR or an ARRAY of scalars, not ${formatType(returns)}`,
    );
  }
  const elementText = (element: Json): string | null =>
    element === null || typeof element === 'string' ? element : formatChecked(element);
  return (found) =>
    Array.isArray(found)
      ? castOrMiss(cast, formatEach(found, elementText))
      : new Miss('ERROR', 'RETURNING ARRAY needs an array, but found an object');
}

function implementQuery({ returns }: Signature): Implementation {
  const parsed = rememberLast(parseJsonPath);
  const convert = containerConverter(returns);
  return (
    document: string | null,
    path: string | null,
    onEmpty?: string,
    onError?: string,
    wrapper: string = 'WITHOUT',
  ) => {
    if (document === null || path === null) return null;
    const found = containerAt(document, parsed(path), wrapper);
    const result = found instanceof Miss ? found : convert(found);
    if (!(result instanceof Miss)) return result;
    const action = result.clause === 'EMPTY' ? onEmpty : onError;
    if (action === 'ERROR') throw new ValueError(result.reason);
    if (action === 'EMPTY ARRAY') return returns.kind === 'ARRAY' ? [] : '[]';
    return action === 'EMPTY OBJECT' ? '{}' : null;
  };
}

function implementExists(): Implementation {
  const parsed = rememberLast(parseJsonPath);
  return (document: string, path: string, onError: string = 'FALSE') => {
    const found = lookUp(document, parsed(path));
    if (!(found instanceof Miss)) return true;
    if (found.clause === 'EMPTY') return false;
    if (onError === 'ERROR') throw new ValueError(found.reason);
    return onError === 'UNKNOWN' ? null : onError === 'TRUE';
  };
}

function extracting(
  returns: SqlType,
  give: (matches: readonly Json[]) => Value,
): Pick<ScalarFunction, 'resolve' | 'implement'> {
  return {
    resolve: takesClauses(returns, []),
    implement() {
      const parsed = rememberLast(parseJsonPath);
      return (document: string, pathText: string) => {
        const path = parsed(pathText);
        const root = parseDocument(document);
        return give(root instanceof ValueError ? [] : findAll(path, root));
      };
    },
  };
}

export const JSON_QUERIES: readonly ScalarFunction[] = [
  {
    names: ['JSON_VALUE'],
    usage:
      'JSON_VALUE(json, path [RETURNING type] [{NULL | ERROR | DEFAULT value} ON {EMPTY | ERROR}]...)',
    summary:
      "The scalar at a path such as `$.a[0]['b c']`, as text unless a type is given. If there is none or the JSON is malformed, ON ERROR applies, or ON EMPTY for a path that starts with `lax`; both give NULL by default.",
    example: [`JSON_VALUE('{"a": [4, 5]}', '$.a[1]' RETURNING INTEGER)`, '5'],
    takesNulls: true,
    resolve(args, constants) {
      const signature = takesClauses(VARCHAR, [VALUE_ACTIONS, VALUE_ACTIONS], 2)(args, constants);
      if (signature) scalarCast(signature.returns);
      return signature;
    },
    implement: implementValue,
  },
  {
    names: ['JSON_QUERY'],
    usage:
      'JSON_QUERY(json, path [RETURNING type] [{WITHOUT | WITH [CONDITIONAL]} ARRAY WRAPPER] [{NULL | ERROR | EMPTY ARRAY | EMPTY OBJECT} ON {EMPTY | ERROR}]...)',
    summary:
      'The array or object at the path, as JSON text or as an ARRAY. A path with `*`, `..`, `[0,2]`, `[1:3]` or a filter such as `[?(@.n > 1)]` gives an array of its matches.',
    example: [`JSON_QUERY('[{"n": 1}, {"n": 2}]', '$[*].n' RETURNING ARRAY<INTEGER>)`, '[1,2]'],
    takesNulls: true,
    resolve(args, constants) {
      const signature = takesClauses(
        VARCHAR,
        [QUERY_ACTIONS, QUERY_ACTIONS, WRAPPERS],
        1,
      )(args, constants);
      if (signature) containerConverter(signature.returns);
      if (signature?.returns.kind === 'ARRAY' && constants.slice(2).includes('EMPTY OBJECT')) {
        throw new ValueError('EMPTY OBJECT does not fit RETURNING ARRAY');
      }
      return signature;
    },
    implement: implementQuery,
  },
  {
    names: ['JSON_EXISTS'],
    usage: 'JSON_EXISTS(json, path [{TRUE | FALSE | UNKNOWN | ERROR} ON ERROR])',
    summary:
      'Whether the path leads to anything but null. A path that gives an array of matches does so even if that is empty.',
    example: [`JSON_EXISTS('{"a": 1}', '$.b')`, 'false'],
    resolve: takesClauses(BOOLEAN, [['TRUE', 'FALSE', 'UNKNOWN', 'ERROR']]),
    implement: implementExists,
  },
  {
    names: ['JSON_EXTRACT_FIRST'],
    usage: 'JSON_EXTRACT_FIRST(json, path)',
    summary:
      'The first match as JSON text, so a string keeps its quotes. NULL if there is none or the JSON is malformed.',
    example: [`JSON_EXTRACT_FIRST('[1, 5, 7]', '$[?(@ > 2)]')`, '"5"'],
    ...extracting(VARCHAR, (matches) => (matches.length > 0 ? formatJson(matches[0]) : null)),
  },
  {
    names: ['JSON_EXTRACT_ALL'],
    usage: 'JSON_EXTRACT_ALL(json, path)',
    summary: 'An array of every match as JSON text. It is empty if the JSON is malformed.',
    example: [`JSON_EXTRACT_ALL('[1, 5, 7]', '$[?(@ > 2)]')`, '["5","7"]'],
    ...extracting(TEXTS, (matches) => formatEach(matches, formatJson)),
  },
];
