import { ValueError } from '../errors.js';
import { RECORD_BYTES_MAX } from '../limits.js';
import { toText } from '../values/cast.js';
import { type Key, valueKey } from '../values/key.js';
import { BOOLEAN, commonType, INTEGER, type SqlType, VARCHAR } from '../values/types.js';
import { compareValues, type Exact, type Value } from '../values/value.js';
import {
  joinChecked,
  type Parameter,
  type ScalarFunction,
  takes,
  text,
  truth,
  whole,
} from './definition.js';

type ArrayType = SqlType & { kind: 'ARRAY' };
type List = readonly Value[];
type Resolve = ScalarFunction['resolve'];

/** No record could hold more. */
const ELEMENTS_MAX = RECORD_BYTES_MAX;

/** The array type that all of these fit. A bare NULL counts as an array. */
function commonArray(types: readonly SqlType[]): ArrayType | undefined {
  const common = commonType(types);
  if (common?.kind === 'NULL') return { kind: 'ARRAY', element: common };
  return common?.kind === 'ARRAY' ? common : undefined;
}

const same = (array: ArrayType): SqlType => array;
const itsElement = (array: ArrayType): SqlType => array.element;

/** An array, and then other parameters. */
function takesArray(
  returns: (array: ArrayType) => SqlType,
  others: readonly Parameter[] = [],
  optional = 0,
): Resolve {
  return (args, constants) => {
    const array = commonArray(args.slice(0, 1));
    return array && takes([() => array, ...others], returns(array), { optional })(args, constants);
  };
}

/** An array and a value, which are given one element type. */
function takesArrayAndValue(returns: (array: ArrayType) => SqlType): Resolve {
  return (args) => {
    if (args.length !== 2) return undefined;
    const array = commonArray([args[0], { kind: 'ARRAY', element: args[1] }]);
    return array && { params: [array, array.element], returns: returns(array) };
  };
}

function takesArrays(fewest: number, most: number): Resolve {
  return (args) => {
    const array = args.length >= fewest && args.length <= most ? commonArray(args) : undefined;
    return array && { params: args.map(() => array), returns: array };
  };
}

function indexOf(array: List, value: Value): number {
  return array.findIndex((element) => compareValues(element, value) === 0);
}

function concatenate(...arrays: List[]): List {
  if (arrays.reduce((count, array) => count + array.length, 0) > ELEMENTS_MAX) {
    throw new ValueError(`the result would have more than ${ELEMENTS_MAX} elements`);
  }
  return arrays.flat();
}

function slice(array: List, start: Exact, end: Exact = array.length): List {
  const position = (at: Exact): number =>
    at < 0 ? array.length + 1 + Number(at) : Math.max(Number(at), 1);
  return array.slice(Math.max(position(start) - 1, 0), Math.max(position(end), 0));
}

function sort(array: List, ascending = true, nullsFirst = ascending): List {
  const nulls = array.filter((element) => element === null);
  const present = array.filter((element) => element !== null).sort(compareValues);
  if (!ascending) present.reverse();
  return nullsFirst ? [...nulls, ...present] : [...present, ...nulls];
}

function onlyElement(array: List): Value {
  if (array.length > 1)
    throw new ValueError(`ELEMENT takes one element at most, not ${array.length}`);
  return array.at(0) ?? null;
}

/** Equal elements have equal keys, which keeps the operations on sets linear. */
type KeyOf = (element: Value) => Key;

function keyOfElements(array: SqlType): KeyOf {
  return valueKey((array as ArrayType).element);
}

function distinct(array: List, keyOf: KeyOf): List {
  const seen = new Set<Key>();
  return array.filter((element) => {
    const key = keyOf(element);
    if (seen.has(key)) return false;
    seen.add(key);
    return true;
  });
}

function setOperation(
  name: string,
  summary: string,
  result: string,
  combine: (left: List, right: List, keyOf: KeyOf) => List,
): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(array, array)`,
    summary,
    example: [`${name}(ARRAY[1, 1, 2], ARRAY[2, 3])`, result],
    resolve: takesArrays(2, 2),
    implement({ returns }) {
      const keyOf = keyOfElements(returns);
      return (left: List, right: List) => distinct(combine(left, right, keyOf), keyOf);
    },
  };
}

function keeping(shared: boolean): (left: List, right: List, keyOf: KeyOf) => List {
  return (left, right, keyOf) => {
    const keys = new Set(right.map(keyOf));
    return left.filter((element) => keys.has(keyOf(element)) === shared);
  };
}

function extreme(name: string, which: string, sign: number): ScalarFunction {
  const better = (best: Value, element: Value): Value =>
    element !== null && (best === null || sign * compareValues(element, best) > 0) ? element : best;
  return {
    names: [name],
    usage: `${name}(array)`,
    summary: `The ${which} element that is not NULL.`,
    example: [`${name}(ARRAY[2, NULL, 1])`, sign > 0 ? '2' : '1'],
    resolve: takesArray(itsElement),
    implement: () => (array: List) => array.reduce(better, null),
  };
}

export const ARRAYS: readonly ScalarFunction[] = [
  {
    names: ['ARRAY_CONTAINS'],
    usage: 'ARRAY_CONTAINS(array, value)',
    summary: 'Whether the value, which may be NULL, is an element.',
    example: ['ARRAY_CONTAINS(ARRAY[1, 2], 2)', 'true'],
    takesNulls: true,
    resolve: takesArrayAndValue(() => BOOLEAN),
    implement: () => (array: List | null, value: Value) => array && indexOf(array, value) >= 0,
  },
  {
    names: ['ARRAY_POSITION'],
    usage: 'ARRAY_POSITION(array, value)',
    summary: 'Where the value first occurs, from 1; or 0.',
    example: ["ARRAY_POSITION(ARRAY['a', 'b'], 'b')", '2'],
    resolve: takesArrayAndValue(() => INTEGER),
    implement: () => (array: List, value: Value) => indexOf(array, value) + 1,
  },
  {
    names: ['ARRAY_APPEND'],
    usage: 'ARRAY_APPEND(array, value)',
    summary: 'The array with the value, which may be NULL, at its end.',
    example: ['ARRAY_APPEND(ARRAY[1, 2], 3)', '[1,2,3]'],
    takesNulls: true,
    resolve: takesArrayAndValue(same),
    implement: () => (array: List | null, value: Value) => array && [...array, value],
  },
  {
    names: ['ARRAY_PREPEND'],
    usage: 'ARRAY_PREPEND(array, value)',
    summary: 'The array with the value, which may be NULL, at its start.',
    example: ['ARRAY_PREPEND(ARRAY[1, 2], 3)', '[3,1,2]'],
    takesNulls: true,
    resolve: takesArrayAndValue(same),
    implement: () => (array: List | null, value: Value) => array && [value, ...array],
  },
  {
    names: ['ARRAY_REMOVE'],
    usage: 'ARRAY_REMOVE(array, value)',
    summary: 'The array without any occurrence of the value, which may be NULL.',
    example: ['ARRAY_REMOVE(ARRAY[1, 2, 1], 1)', '[2]'],
    takesNulls: true,
    resolve: takesArrayAndValue(same),
    implement: () => (array: List | null, value: Value) =>
      array && array.filter((element) => compareValues(element, value) !== 0),
  },
  {
    names: ['ARRAY_CONCAT'],
    usage: 'ARRAY_CONCAT(array, ...)',
    summary: 'The elements of all the arrays, in order.',
    example: ['ARRAY_CONCAT(ARRAY[1, 2], ARRAY[2])', '[1,2,2]'],
    resolve: takesArrays(1, Infinity),
    implement: () => concatenate,
  },
  {
    names: ['ARRAY_REVERSE'],
    usage: 'ARRAY_REVERSE(array)',
    summary: 'The elements in the opposite order.',
    example: ['ARRAY_REVERSE(ARRAY[1, 2])', '[2,1]'],
    resolve: takesArray(same),
    implement: () => (array: List) => array.toReversed(),
  },
  {
    names: ['ARRAY_SLICE'],
    usage: 'ARRAY_SLICE(array, first [, last])',
    summary: 'The elements between two positions, both included. Negative ones count from the end.',
    example: ['ARRAY_SLICE(ARRAY[1, 2, 3, 4], 2, -2)', '[2,3]'],
    resolve: takesArray(same, [whole, whole], 1),
    implement: () => slice,
  },
  {
    names: ['ARRAY_SORT'],
    usage: 'ARRAY_SORT(array [, ascending [, nulls first]])',
    summary: 'The elements in order. By default it ascends, and NULL is the lowest value.',
    example: ['ARRAY_SORT(ARRAY[1, NULL, 2], FALSE)', '[2,1,null]'],
    resolve: takesArray(same, [truth, truth], 2),
    implement: () => sort,
  },
  {
    names: ['ARRAY_DISTINCT'],
    usage: 'ARRAY_DISTINCT(array)',
    summary: 'The first occurrence of each element.',
    example: ['ARRAY_DISTINCT(ARRAY[2, 1, 2])', '[2,1]'],
    resolve: takesArray(same),
    implement({ returns }) {
      const keyOf = keyOfElements(returns);
      return (array: List) => distinct(array, keyOf);
    },
  },
  setOperation('ARRAY_UNION', 'The distinct elements of either array.', '[1,2,3]', (left, right) =>
    concatenate(left, right),
  ),
  setOperation('ARRAY_INTERSECT', 'The distinct elements that both have.', '[2]', keeping(true)),
  setOperation(
    'ARRAY_EXCEPT',
    'The distinct elements that only the first has.',
    '[1]',
    keeping(false),
  ),
  extreme('ARRAY_MIN', 'lowest', -1),
  extreme('ARRAY_MAX', 'highest', 1),
  {
    names: ['ARRAY_JOIN'],
    usage: 'ARRAY_JOIN(array, separator [, text for NULL])',
    summary: 'Joins the elements as text. NULLs are skipped, unless text is given for them.',
    example: ["ARRAY_JOIN(ARRAY['a', NULL, 'b'], '-', '?')", '"a-?-b"'],
    resolve: takesArray(() => VARCHAR, [text, text], 1),
    implement({ params }) {
      const textOf = toText((params[0] as ArrayType).element);
      return (array: List, separator: string, forNull?: string) => {
        const parts = array.map((element) => (element === null ? forNull : textOf(element)));
        return joinChecked(
          parts.filter((part) => part !== undefined),
          separator,
        );
      };
    },
  },
  {
    names: ['ELEMENT'],
    usage: 'ELEMENT(array)',
    summary: 'The only element, or NULL if there is none. More than one is an error.',
    example: ['ELEMENT(ARRAY[7])', '7'],
    resolve: takesArray(itsElement),
    implement: () => onlyElement,
  },
];
