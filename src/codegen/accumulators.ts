import { Program } from '../generate.js';
import type { AccumulatorCode } from '../operators/accumulators.js';
import type { AccumulatorSlot, Aggregation } from '../plan/stages.js';
import { add, negate } from '../values/exact.js';
import { addToFloatSum } from '../values/float-sum.js';
import { valueKey } from '../values/key.js';
import { isFloating, isPrimitive } from '../values/types.js';
import { compareValues } from '../values/value.js';

export function generateAccumulators({ keys, slots }: Aggregation): AccumulatorCode {
  const program = new Program();
  const each = (
    statement: (slot: AccumulatorSlot, target: string, index: number) => string,
  ): string =>
    slots
      .map((slot, index) => (slot.tracksValues ? '' : statement(slot, `group[${index}]`, index)))
      .join('\n');

  const adds = each((slot, target) => {
    if (slot.argument === undefined) return `${target} += weight;`;
    if (slot.reversible) {
      return `if ((value = row[${slot.argument}]) !== null) ${target} = ${program.constant(addToFloatSum)}(${target}, value, weight);`;
    }
    const negated = `${program.constant(negate)}(value)`;
    const terms = {
      count: 'weight',
      sum: `(weight > 0 ? value : ${negated})`,
      min: 'value',
      max: 'value',
    };
    return `if ((value = row[${slot.argument}]) !== null) { ${combine(program, slot, target, terms[slot.kind])} }`;
  });
  const merges = each(
    (slot, target, index) =>
      `if ((value = other[${index}]) !== null) { ${combine(program, slot, target, 'value')} }`,
  );
  return program.compile<AccumulatorCode>(`{
    find(index, row, make) { ${findCode(program, keys)} },
    add(group, row, weight) { let value; ${adds} },
    merge(group, other) { let value; ${merges} },
  }`);
}

function combine(
  program: Program,
  { kind, type, reversible }: AccumulatorSlot,
  target: string,
  term: string,
): string {
  if (reversible) return `${target} = ${program.constant(addToFloatSum)}(${target}, ${term}, 1);`;
  if (kind === 'count' || (kind === 'sum' && isFloating(type))) return `${target} += ${term};`;
  if (kind === 'sum') return `${target} = ${program.constant(add)}(${target}, ${term});`;
  const operator = kind === 'min' ? '<' : '>';
  const native = isPrimitive(type) && !isFloating(type) && type.kind !== 'VARCHAR';
  const beats = native
    ? `${term} ${operator} ${target}`
    : `${program.constant(compareValues)}(${term}, ${target}) ${operator} 0`;
  return `if (${target} === null || ${beats}) ${target} = ${term};`;
}

/** A level of Maps per key, so that most keys are looked up as they are and never become text. */
function findCode(program: Program, keys: Aggregation['keys']): string {
  const lookups = keys.map(({ type }, index) =>
    isPrimitive(type) ? `row[${index}]` : `${program.constant(valueKey(type))}(row[${index}])`,
  );
  if (lookups.length === 0) lookups.push('0');
  const levels = lookups.map(
    (lookup, level) => `
      key = ${lookup};
      found = index.get(key);
      if (found === undefined) index.set(key, (found = ${level < lookups.length - 1 ? 'new Map()' : 'make(row)'}));`,
  );
  return `let key, found; ${levels.join(' index = found;')} return found;`;
}
