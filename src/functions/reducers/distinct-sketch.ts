/** HyperLogLog, with Ertl's estimator. While there are few values it keeps their hashes, and counts those. */
import { ByteWriter } from '../../values/bytes.js';
import { keyWriter } from '../../values/key.js';
import { murmur2 } from '../../values/murmur2.js';
import type { SqlType } from '../../values/types.js';
import type { Value } from '../../values/value.js';
import type { Reducer } from './reducer.js';

const REGISTER_BITS = 14;
const REGISTERS = 2 ** REGISTER_BITS;
const RANK_BITS = 32;
const HASHES_MAX = 1024;

/** Hashes in order, or a register per byte. A hash is a register's number, and below it the bits that give the rank. */
type Sketch = number[] | Uint8Array;

/** MurmurHash2 alone leaves short keys that differ little too much alike. */
function scrambled(hash: number): number {
  const once = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

function toRegisters(sketch: Sketch): Uint8Array {
  return Array.isArray(sketch)
    ? (sketch.reduce(insert, new Uint8Array(REGISTERS)) as Uint8Array)
    : sketch;
}

function insert(sketch: Sketch, hash: number): Sketch {
  if (!Array.isArray(sketch)) {
    const register = Math.floor(hash / 2 ** RANK_BITS);
    sketch[register] = Math.max(sketch[register], Math.clz32(hash >>> 0) + 1);
    return sketch;
  }
  let low = 0;
  for (let high = sketch.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (sketch[middle] < hash) low = middle + 1;
    else high = middle;
  }
  if (sketch[low] !== hash) sketch.splice(low, 0, hash);
  return sketch.length > HASHES_MAX ? toRegisters(sketch) : sketch;
}

export function sketchReducer(type: SqlType): Reducer {
  const write = keyWriter(type);
  const key = new ByteWriter();
  return {
    add(state, value) {
      write(key.reset(), value);
      const register = scrambled(murmur2(key.bytes, key.length)) % REGISTERS;
      const rankBits = scrambled(murmur2(key.bytes, key.length, 0x2545f491));
      return insert((state ?? []) as Sketch, register * 2 ** RANK_BITS + rankBits);
    },
    merge(state, other) {
      const sketch = (state ?? []) as Sketch;
      if (Array.isArray(other)) return (other as number[]).reduce(insert, sketch);
      return toRegisters(sketch).map((rank, register) =>
        Math.max(rank, (other as Uint8Array)[register]),
      );
    },
    copy: (state) =>
      Array.isArray(state) ? (state as number[]).slice() : Uint8Array.from(state as Uint8Array),
  };
}

export function estimateDistinct(state: Value): number {
  const sketch = (state ?? []) as Sketch;
  if (Array.isArray(sketch)) return sketch.length;
  let empty = 0;
  let sum = 0;
  for (const rank of sketch) {
    if (rank === 0) empty++;
    else sum += 1 / 2 ** rank;
  }
  // Empty registers weigh as a series, which takes the bias out of small counts.
  let power = empty / REGISTERS;
  let weight = power;
  for (let factor = 1; power > Number.EPSILON; factor *= 2) weight += factor * (power *= power);
  return Math.round(REGISTERS ** 2 / (2 * Math.LN2) / (sum + REGISTERS * weight));
}
