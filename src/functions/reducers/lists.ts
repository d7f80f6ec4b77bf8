/** Values in order, each with its weight. Weights add up, so lists merge and retract in any order. */
import { ValueError } from '../../errors.js';
import { LIST_BYTES_MAX } from '../../limits.js';
import { compareValues, type Value } from '../../values/value.js';
import type { Reducer } from './reducer.js';

type List = [bytes: number, values: Value[], weights: number[]];

/** The state of a list that has been too long. It has lost its values, and so stays that way. */
const TOO_LONG = false;

function sizeOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return 2 + value.length;
  return Array.isArray(value)
    ? (value as Value[]).reduce<number>((sum, each) => sum + sizeOf(each), 2)
    : 8;
}

/** The first place whose value is not lower. Most values come in order. */
function placeOf(values: readonly Value[], value: Value): number {
  if (values.length === 0 || compareValues(values[values.length - 1], value) < 0)
    return values.length;
  let low = 0;
  for (let high = values.length - 1; low < high;) {
    const middle = (low + high) >>> 1;
    if (compareValues(values[middle], value) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

function add(state: Value, value: Value, weight: number): Value {
  if (state === TOO_LONG) return state;
  const list = (state ?? [0, [], []]) as List;
  const [, values, weights] = list;
  const place = placeOf(values, value);
  if (place === values.length || compareValues(values[place], value) !== 0) {
    values.splice(place, 0, value);
    weights.splice(place, 0, weight);
    list[0] += sizeOf(value);
  } else if ((weights[place] += weight) === 0) {
    values.splice(place, 1);
    weights.splice(place, 1);
    list[0] -= sizeOf(value);
  }
  return list[0] > LIST_BYTES_MAX ? TOO_LONG : list;
}

/** Up to this many values are put in one by one. More are cheaper to merge in one pass. */
const FEW_VALUES = 16;

function merge(state: Value, other: Value): Value {
  if (state === TOO_LONG || other === TOO_LONG) return TOO_LONG;
  const [, values, weights] = other as List;
  if (values.length <= FEW_VALUES)
    return values.reduce<Value>((list, value, place) => add(list, value, weights[place]), state);

  const [, ownValues, ownWeights] = (state ?? [0, [], []]) as List;
  let merged: Value = null;
  for (let own = 0, place = 0; own < ownValues.length || place < values.length;) {
    const takesOwn =
      place === values.length ||
      (own < ownValues.length && compareValues(ownValues[own], values[place]) <= 0);
    merged = takesOwn
      ? add(merged, ownValues[own], ownWeights[own++])
      : add(merged, values[place], weights[place++]);
  }
  return merged;
}

export const LIST: Reducer = {
  add,
  merge,
  copy: (state) =>
    state === TOO_LONG
      ? state
      : (state as List).map((part) => (Array.isArray(part) ? part.slice() : part)),
};

function opened(state: Value): List {
  if (state !== TOO_LONG) return (state ?? [0, [], []]) as List;
  throw new ValueError(
    `the group's list of values grew beyond ${LIST_BYTES_MAX} bytes; use a window, or a narrower group`,
  );
}

/** For a list of pairs of position and value. NULL if there are none. */
export function listedValues(state: Value, distinct: boolean): Value[] | null {
  const [, pairs, weights] = opened(state);
  const values = pairs.flatMap((pair, place) =>
    new Array<Value>(Math.max(0, distinct ? Math.sign(weights[place]) : weights[place])).fill(
      (pair as Value[])[1],
    ),
  );
  return values.length > 0 ? values : null;
}

const bits = new DataView(new ArrayBuffer(8));

/** To eight significant bits, so that there are 128 different values from one power of two to the next. */
function rounded(value: number): number {
  if (!Number.isFinite(value)) return value;
  bits.setFloat64(0, value);
  bits.setUint32(0, (bits.getUint32(0) + 0x1000) & ~0x1fff);
  bits.setUint32(4, 0);
  return Number.isFinite(bits.getFloat64(0)) ? bits.getFloat64(0) + 0 : value;
}

export const HISTOGRAM: Reducer = {
  ...LIST,
  add: (state, value, weight) => add(state, rounded(value as number), weight),
};

export function percentileOf(state: Value, fraction: number): Value {
  const [, values, weights] = opened(state);
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  // The product may be a hair above the whole number that it stands for.
  let wanted = Math.max(1, Math.ceil(fraction * total * (1 - Number.EPSILON)));
  return values.find((_, place) => (wanted -= weights[place]) <= 0) ?? null;
}
