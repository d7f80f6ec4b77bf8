import { type AggregateFunction, AGGREGATES } from './aggregates.js';
import { ARITHMETIC } from './arithmetic.js';
import { ARRAYS } from './arrays.js';
import { COLLECTIONS } from './collections.js';
import { COMPARISON } from './comparison.js';
import { CURRENT_TIME } from './current-time.js';
import { DATES } from './dates.js';
import type { ScalarFunction } from './definition.js';
import { ENCODINGS } from './encodings.js';
import { HASHES } from './hashes.js';
import { JSON_BUILDERS } from './json-builders.js';
import { JSON_QUERIES } from './json-queries.js';
import { MATH } from './math.js';
import { REGEXP_FUNCTIONS } from './regexp-functions.js';
import { STRINGS } from './strings.js';
import { TIME_ARITHMETIC } from './time-arithmetic.js';
import { TIME_CONVERSIONS } from './time-conversions.js';
import { URLS } from './urls.js';

/** Under the headings that the reference uses. */
export const SCALAR_GROUPS: Readonly<Record<string, readonly ScalarFunction[]>> = {
  Comparison: COMPARISON,
  Numbers: [...ARITHMETIC, ...MATH],
  Text: STRINGS,
  'Regular expressions': REGEXP_FUNCTIONS,
  'Encodings, hashes and URLs': [...ENCODINGS, ...HASHES, ...URLS],
  Time: [...CURRENT_TIME, ...DATES, ...TIME_ARITHMETIC, ...TIME_CONVERSIONS],
  JSON: [...JSON_QUERIES, ...JSON_BUILDERS],
  'Arrays and maps': [...COLLECTIONS, ...ARRAYS],
};

const scalars = new Map(
  Object.values(SCALAR_GROUPS)
    .flat()
    .flatMap((definition) => definition.names.map((name) => [name, definition] as const)),
);

export function scalarFunction(name: string): ScalarFunction | undefined {
  return scalars.get(name);
}

const aggregates = new Map(
  AGGREGATES.flatMap((definition) => definition.names.map((name) => [name, definition] as const)),
);

export function aggregateFunction(name: string): AggregateFunction | undefined {
  return aggregates.get(name);
}

export function functionNames(): string[] {
  const names = [...scalars.keys(), ...aggregates.keys()];
  return names.filter((name) => /^\w+$/.test(name));
}
