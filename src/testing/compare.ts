/** Compares the rows of a result with those that a test expects, as values of the columns' types. */
import { quote, ValueError } from '../errors.js';
import { plainValueReader } from '../formats/json/reader.js';
import { JSON_FORMAT } from '../plan/relation.js';
import { suggest } from '../sql/diagnostics.js';
import { ByteWriter } from '../values/bytes.js';
import { describeJson, formatJson, type Json, JsonObject, parseJson } from '../values/json/tree.js';
import { jsonObjectWriter } from '../values/json/writer.js';
import { matchName } from '../values/names.js';
import { type Field, isFloating } from '../values/types.js';
import { compareValues, type Row, type Value } from '../values/value.js';

/** Sums of doubles depend on the order of their terms. */
const RELATIVE_ERROR_MAX = 1e-9;

/** A row, and the places of the columns that it says anything about. */
export interface ExpectedRow {
  readonly row: Row;
  readonly places: readonly number[];
}

/** The places of the columns that its fields name. Throws ValueError. */
export function placesNamedBy(json: Json, columns: readonly Field[]): number[] {
  if (!(json instanceof JsonObject))
    throw new ValueError(`expected a row such as { name: value }, found ${describeJson(json)}`);
  const names = columns.map(({ name }) => name);
  return json.fields.map(([name]) => {
    const place = matchName(name, names).at(0);
    if (place === undefined)
      throw new ValueError(`there is no column ${quote(name)}. ${suggest(name, names, 'columns')}`);
    return place;
  });
}

/** Throws ValueError. */
export function expectedRowOf(json: Json, columns: readonly Field[]): ExpectedRow {
  const places = placesNamedBy(json, columns);
  const bytes = Buffer.from(formatJson(json));
  return {
    places,
    row: plainValueReader({ columns, format: JSON_FORMAT, changing: false })(
      bytes,
      0,
      bytes.length,
    ),
  };
}

export function rowAsJson(row: Row, columns: readonly Field[], places: readonly number[]): Json {
  const out = new ByteWriter();
  jsonObjectWriter(
    places.map((index) => ({ ...columns[index], index })),
    JSON_FORMAT,
  )(out, row);
  return parseJson(out.view().toString());
}

function isSame(expected: Value, actual: Value, { type }: Field): boolean {
  if (compareValues(expected, actual) === 0) return true;
  if (!isFloating(type) || typeof expected !== 'number' || typeof actual !== 'number') return false;
  return (
    Math.abs(expected - actual) <=
    RELATIVE_ERROR_MAX * Math.min(Math.abs(expected), Math.abs(actual))
  );
}

export function differingPlaces(
  { row, places }: ExpectedRow,
  actual: Row,
  columns: readonly Field[],
): number[] {
  return places.filter((place) => !isSame(row[place], actual[place], columns[place]));
}

/** For each expected row, the place of its actual one. In any order, it pairs as many as can be. */
export function pairRows(
  expected: readonly ExpectedRow[],
  actual: readonly Row[],
  columns: readonly Field[],
  inOrder: boolean,
): (number | undefined)[] {
  const fits = (wanted: number, found: number): boolean =>
    differingPlaces(expected[wanted], actual[found], columns).length === 0;
  if (inOrder)
    return expected.map((_, place) =>
      place < actual.length && fits(place, place) ? place : undefined,
    );

  const takers = new Map<number, number>();
  // A row that names few columns may have taken the only match of one that names more, and is then moved on.
  const place = (wanted: number, tried: Set<number>): boolean => {
    const free = [...actual.keys()].find((found) => !takers.has(found) && fits(wanted, found));
    const found =
      free ??
      [...takers].find(
        ([taken, taker]) =>
          !tried.has(taken) && fits(wanted, taken) && place(taker, tried.add(taken)),
      )?.[0];
    if (found !== undefined) takers.set(found, wanted);
    return found !== undefined;
  };
  for (const wanted of expected.keys()) place(wanted, new Set());
  const pairs = new Map([...takers].map(([found, wanted]) => [wanted, found]));
  return expected.map((_, wanted) => pairs.get(wanted));
}
