import { ValueError } from '../errors.js';
import { BIGINT, commonType, INTEGER, isInteger } from '../values/types.js';
import { compareValues, type Exact, type MapEntry, mapOf, type Value } from '../values/value.js';
import { type Parameter, type ScalarFunction, takes } from './definition.js';

const collection: Parameter = (type) =>
  type.kind === 'ARRAY' || type.kind === 'MAP' ? type : undefined;

function makeMap(...args: Value[]): Value {
  const entries: MapEntry[] = [];
  for (let i = 0; i < args.length; i += 2) {
    if (args[i] === null) throw new ValueError('the key of a MAP cannot be NULL');
    entries.push([args[i], args[i + 1]]);
  }
  return mapOf(entries);
}

export const COLLECTIONS: readonly ScalarFunction[] = [
  {
    names: ['ARRAY'],
    usage: 'ARRAY[value, ...]',
    summary: 'Makes an array.',
    example: ['ARRAY[1, NULL, 3]', '[1,null,3]'],
    takesNulls: true,
    resolve(args) {
      const element = commonType(args);
      return element && { params: args.map(() => element), returns: { kind: 'ARRAY', element } };
    },
    implement:
      () =>
      (...elements: Value[]) =>
        elements,
  },
  {
    names: ['MAP'],
    usage: 'MAP[key, value, ...]',
    summary: 'Makes a map.',
    example: ["MAP['b', 2, 'a', 1]", '{"a":1,"b":2}'],
    takesNulls: true,
    resolve(args) {
      const key = commonType(args.filter((_, index) => index % 2 === 0));
      const value = commonType(args.filter((_, index) => index % 2 === 1));
      if (!key || !value || args.length % 2 !== 0) return undefined;
      const params = args.map((_, index) => (index % 2 === 0 ? key : value));
      return { params, returns: { kind: 'MAP', key, value } };
    },
    implement: () => makeMap,
  },
  {
    names: ['[]'],
    usage: 'array[position], map[key]',
    summary: "An array's element, counted from 1, or a map's entry. NULL if there is none.",
    example: ["ARRAY['a', 'b'][2]", '"b"'],
    resolve(args) {
      if (args.length !== 2) return undefined;
      const [of, index] = args;
      if (of.kind === 'ARRAY' && (isInteger(index) || index.kind === 'NULL')) {
        return { params: [of, BIGINT], returns: of.element };
      }
      const key = of.kind === 'MAP' ? commonType([of.key, index]) : undefined;
      return key && of.kind === 'MAP'
        ? { params: [{ ...of, key }, key], returns: of.value }
        : undefined;
    },
    implement({ params: [of] }) {
      if (of.kind === 'ARRAY') return (array: Value[], at: Exact) => array[Number(at) - 1] ?? null;
      return (map: MapEntry[], key: Value) =>
        map.find((entry) => compareValues(entry[0], key) === 0)?.[1] ?? null;
    },
  },
  {
    names: ['CARDINALITY'],
    usage: 'CARDINALITY(array or map)',
    summary: 'The count of elements or entries.',
    example: ['CARDINALITY(ARRAY[5, 6])', '2'],
    resolve: takes([collection], INTEGER),
    implement: () => (value: Value[]) => value.length,
  },
];
