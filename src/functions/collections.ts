import { ValueError } from '../errors.js';
import {
  BIGINT,
  commonType,
  INTEGER,
  isComposite,
  isInteger,
  type SqlType,
} from '../values/types.js';
import { compareValues, type Exact, type MapEntry, mapOf, type Value } from '../values/value.js';
import { type Parameter, type ScalarFunction, takes } from './definition.js';

type MapType = SqlType & { kind: 'MAP' };

const collection: Parameter = (type) =>
  type.kind === 'ARRAY' || type.kind === 'MAP' ? type : undefined;

function entryOf(key: Value, value: Value): MapEntry {
  if (key === null) throw new ValueError('the key of a MAP cannot be NULL');
  return [key, value];
}

function makeMap(...args: Value[]): Value {
  const entries: MapEntry[] = [];
  for (let i = 0; i < args.length; i += 2) entries.push(entryOf(args[i], args[i + 1]));
  return mapOf(entries);
}

function mapFromArrays(keys: Value[], values: Value[]): Value {
  if (keys.length !== values.length) {
    throw new ValueError(`there are ${keys.length} keys for ${values.length} values`);
  }
  return mapOf(keys.map((key, index) => entryOf(key, values[index])));
}

function viewOfMap(
  name: string,
  summary: string,
  result: string,
  elementOf: (map: MapType) => SqlType,
  pick: (entry: MapEntry) => Value,
): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(map)`,
    summary,
    example: [`${name}(MAP['b', 1, 'a', 2])`, result],
    resolve(args) {
      const map = args.length === 1 ? args[0] : undefined;
      if (map?.kind !== 'MAP') return undefined;
      return { params: args, returns: { kind: 'ARRAY', element: elementOf(map) } };
    },
    implement: () => (map: MapEntry[]) => map.map(pick),
  };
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
    names: ['CARDINALITY', 'ARRAY_LENGTH'],
    usage: 'CARDINALITY(array or map), ARRAY_LENGTH',
    summary: 'The count of elements or entries.',
    example: ['CARDINALITY(ARRAY[5, 6])', '2'],
    resolve: takes([collection], INTEGER),
    implement: () => (value: Value[]) => value.length,
  },
  viewOfMap(
    'MAP_KEYS',
    'An array of the keys, in ascending order.',
    '["a","b"]',
    ({ key }) => key,
    ([key]) => key,
  ),
  viewOfMap(
    'MAP_VALUES',
    'An array of the values, in the order of their keys.',
    '[2,1]',
    ({ value }) => value,
    ([, value]) => value,
  ),
  viewOfMap(
    'MAP_ENTRIES',
    'An array of structs with the fields `key` and `value`.',
    '[{"key":"a","value":2},{"key":"b","value":1}]',
    ({ key, value }) => ({
      kind: 'STRUCT',
      fields: [
        { name: 'key', type: key },
        { name: 'value', type: value },
      ],
    }),
    (entry) => entry,
  ),
  {
    names: ['MAP_FROM_ARRAYS', 'AS_MAP'],
    usage: 'MAP_FROM_ARRAYS(keys, values), AS_MAP',
    summary: 'Makes a map from two arrays of one length.',
    example: ["MAP_FROM_ARRAYS(ARRAY['a', 'b'], ARRAY[1, 2])", '{"a":1,"b":2}'],
    resolve(args) {
      if (args.length !== 2) return undefined;
      const [keys, values] = args;
      if (keys.kind !== 'ARRAY' || values.kind !== 'ARRAY' || isComposite(keys.element))
        return undefined;
      return { params: args, returns: { kind: 'MAP', key: keys.element, value: values.element } };
    },
    implement: () => mapFromArrays,
  },
  {
    names: ['MAP_UNION'],
    usage: 'MAP_UNION(map, ...)',
    summary: 'The entries of all the maps. Where keys repeat, the last counts.',
    example: ["MAP_UNION(MAP['a', 1, 'b', 2], MAP['b', 3])", '{"a":1,"b":3}'],
    resolve(args) {
      const type = commonType(args);
      return type?.kind === 'MAP' ? { params: args.map(() => type), returns: type } : undefined;
    },
    implement:
      () =>
      (...maps: MapEntry[][]) =>
        mapOf(maps.flat()),
  },
];
