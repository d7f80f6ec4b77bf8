/** CSV with a header. Each row becomes a JSON object, and no cell loses a digit on the way. */
import { pipeline, Readable } from 'node:stream';
import { CsvError, type Options, parse } from 'csv-parse';
import { quote, ValueError } from '../../errors.js';
import { RECORD_BYTES_MAX } from '../../limits.js';
import type { Column } from '../../plan/relation.js';
import { parseBoolean } from '../../values/cast.js';
import { matchName } from '../../values/names.js';
import { isComposite, isNumeric } from '../../values/types.js';
import { formatJson, parseJson } from '../../values/json/tree.js';
import type { FileRow, RowOptions } from './file-row.js';
import { FileError } from './text.js';

const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const DELIMITERS = [',', ';', '\t', '|'];
const ROWS_PER_BATCH = 512;

/** Null for a cell that is empty and has no quotes. */
type Cell = string | null;

interface CsvField {
  readonly name: string;
  readonly column?: Column;
}

/** The delimiter is the one that the header has most often outside quotes. */
function dialectOf(start: string): Pick<Options, 'delimiter' | 'ltrim'> {
  const [header] = start.replace(/"[^"]*"/g, '').split(/[\r\n]/);
  const count = (delimiter: string): number => header.split(delimiter).length;
  const delimiter = DELIMITERS.reduce((best, each) => (count(each) > count(best) ? each : best));
  // A header typed as `a, b` shows that such spaces are not part of the values.
  const isSpaced =
    delimiter !== '\t' && count(delimiter) > 1 && count(`${delimiter} `) === count(delimiter);
  return { delimiter, ltrim: isSpaced };
}

export async function* csvRows(
  file: string,
  text: AsyncIterable<string>,
  start: string,
  options: RowOptions,
): AsyncGenerator<FileRow[], void> {
  // Excel writes, and reads, a first line that names the delimiter.
  const named = /^sep=(.)[\r\n]/i.exec(start)?.[1];
  const settings: Options = {
    ...(named ? { delimiter: named } : dialectOf(start)),
    record_delimiter: ['\r\n', '\n', '\r'],
    from_line: named ? 2 : 1,
    relax_column_count: true,
    max_record_size: RECORD_BYTES_MAX,
    info: true,
    cast: (cell, { quoting }) => (cell === '' && !quoting ? null : cell.replaceAll('\r\n', '\n')),
  };
  const records = pipeline(Readable.from(text), parse(settings), () => {});
  let fields: CsvField[] | undefined;
  let rows: FileRow[] = [];
  let line = 1;
  try {
    for await (const { record, info } of records as AsyncIterable<{
      record: Cell[];
      info: { lines: number };
    }>) {
      line = info.lines;
      const isBlankLine = record.length === 1 && fields?.length !== 1 && !record[0]?.trim();
      if (isBlankLine || record.every((cell) => cell === null)) continue;
      if (!fields) fields = readHeader(record, options);
      else if (rows.push({ line, value: Buffer.from(toJson(fields, record)) }) === ROWS_PER_BATCH) {
        yield rows;
        rows = [];
      }
    }
  } catch (error) {
    if (error instanceof CsvError)
      throw new FileError(file, Number(error.lines), `malformed CSV: ${error.message}`);
    throw error instanceof ValueError ? new FileError(file, line, error.message) : error;
  }
  yield rows;
}

function readHeader(cells: readonly Cell[], options: RowOptions): CsvField[] {
  const { columns = [] } = options;
  const declared = columns.map(({ name }) => name);
  const fields = cells.map((cell): CsvField => {
    const name = cell?.trim() ?? '';
    const found = matchName(name, declared);
    return found.length === 1 ? { name: declared[found[0]], column: columns[found[0]] } : { name };
  });
  const names = fields.map(({ name }) => name).filter((name) => name !== '');
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated !== undefined) throw new ValueError(`the header has ${quote(repeated)} twice`);

  const missing = declared.filter((name) => !names.includes(name));
  if (missing.length > 0 && missing.length === declared.length) {
    throw new ValueError(
      `the first row must be a header, but it names none of the columns ${declared.join(', ')}`,
    );
  }
  if (missing.length > 0)
    options.notice(`The header lacks ${missing.join(', ')}, which will be NULL.`);
  return fields;
}

function toJson(fields: readonly CsvField[], cells: readonly Cell[]): string {
  const namedCount = fields.findLastIndex(({ name }) => name !== '') + 1;
  if (cells.length < namedCount || cells.slice(fields.length).some((cell) => cell !== null)) {
    throw new ValueError(`the row has ${cells.length} cells, but the header has ${fields.length}`);
  }
  const members = fields.flatMap(({ name, column }, index) => {
    const cell = cells.at(index) ?? null;
    if (name === '' && cell === null) return [];
    try {
      return `${JSON.stringify(name || `column${index + 1}`)}:${cellToJson(cell, column)}`;
    } catch (error) {
      throw error instanceof ValueError ? new ValueError(`${name}: ${error.message}`) : error;
    }
  });
  return `{${members.join(',')}}`;
}

function cellToJson(cell: Cell, column: Column | undefined): string {
  if (cell === null) return 'null';
  if (!column) return JSON_NUMBER.test(cell) ? cell : JSON.stringify(cell);
  const { type } = column;
  if (type.kind === 'VARCHAR') return JSON.stringify(cell);
  const trimmed = cell.trim();
  if (trimmed === '') return 'null';
  if (type.kind === 'BOOLEAN') return String(parseBoolean(trimmed));
  if (isComposite(type)) return formatJson(parseJson(trimmed));
  return isNumeric(type) && JSON_NUMBER.test(trimmed) ? trimmed : JSON.stringify(trimmed);
}
