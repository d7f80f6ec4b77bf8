import { type AggregateFunction, AGGREGATES } from './aggregates.js';
import { ARITHMETIC } from './arithmetic.js';
import { COLLECTIONS } from './collections.js';
import { COMPARISON } from './comparison.js';
import { DATES } from './dates.js';
import type { ScalarFunction } from './definition.js';
import { MATH } from './math.js';
import { STRINGS } from './strings.js';

/** Under the headings that the reference uses. */
export const SCALAR_GROUPS: Readonly<Record<string, readonly ScalarFunction[]>> = {
  Comparison: COMPARISON,
  Numbers: [...ARITHMETIC, ...MATH],
  Text: STRINGS,
  Time: DATES,
  'Arrays and maps': COLLECTIONS,
};

const scalars = new Map(
  Object.values(SCALAR_GROUPS)
    .flat()
    .flatMap((definition) => definition.names.map((name) => [name, definition] as const)),
);

export function scalarFunction(name: string): ScalarFunction | undefined {
  return scalars.get(name);
}

export function aggregateFunction(name: string): AggregateFunction | undefined {
  return AGGREGATES.find((aggregate) => aggregate.name === name);
}

export function functionNames(): string[] {
  const names = [...scalars.keys(), ...AGGREGATES.map((aggregate) => aggregate.name)];
  return names.filter((name) => /^\w+$/.test(name));
}
