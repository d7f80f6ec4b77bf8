/** A data file as a stream of records' values. */
import { RECORD_BYTES_MAX } from '../../limits.js';
import type { FileFormat, FileRow, RowOptions } from './file-row.js';
import { jsonRows } from './json-rows.js';
import { encodingOf, FileError, peek, readChunks, readText } from './text.js';

/** How much of a file is looked at to tell its format and its delimiter. */
const HEADER_LENGTH_MAX = 65_536;

/** Each row is one well-formed JSON object. Throws FileError. */
export async function* readRows(
  file: string,
  options: RowOptions,
): AsyncGenerator<FileRow[], void> {
  const hasLine = (seen: string[]): boolean => {
    const start = seen.join('');
    return start.length > HEADER_LENGTH_MAX || /[\r\n]/.test(start.trimStart());
  };
  const [seen, text] = await peek(readText(file), hasLine);
  const start = seen.join('').trimStart();
  if ((options.format ?? guessFormat(file, start)) === 'json') return yield* jsonRows(file, text);
  const { csvRows } = await import('./csv-rows.js');
  yield* csvRows(file, text, start, options);
}

function guessFormat(file: string, start: string): FileFormat {
  if (/\.[ct]sv$/i.test(file)) return 'csv';
  return /\.(?:nd)?jsonl?$/i.test(file) || /^[[{]/.test(start) ? 'json' : 'csv';
}

const NEWLINE = 0x0a;
const RETURN = 0x0d;
const UTF8_MARK = Buffer.from('\ufeff');

/** Each line that is not empty, unchecked. Only a file that marks itself as UTF-16 is converted. */
export async function* readRawLines(file: string): AsyncGenerator<FileRow[], void> {
  const [seen, chunks] = await peek(readChunks(file), (start) => Buffer.concat(start).length >= 4);
  const start = Buffer.concat(seen);
  const isWide =
    /^(?:fffe|feff)/.test(start.toString('hex', 0, 2)) && encodingOf(file, start) !== 'utf-8';
  let rest: Buffer = Buffer.alloc(0);
  let line = 1;
  const rowOf = (bytes: Buffer): FileRow[] => {
    const from =
      line === 1 && bytes.subarray(0, UTF8_MARK.length).equals(UTF8_MARK) ? UTF8_MARK.length : 0;
    const value = bytes.subarray(from, bytes.at(-1) === RETURN ? -1 : undefined);
    return value.length > 0 ? [{ line, value }] : [];
  };

  for await (const chunk of isWide ? readText(file, chunks) : chunks) {
    const rows: FileRow[] = [];
    rest = Buffer.concat([rest, Buffer.from(chunk)]);
    for (let end; (end = rest.indexOf(NEWLINE)) >= 0; line++) {
      rows.push(...rowOf(rest.subarray(0, end)));
      rest = rest.subarray(end + 1);
    }
    if (rest.length > RECORD_BYTES_MAX + 1) {
      throw new FileError(
        file,
        line,
        `the line is longer than the limit of ${RECORD_BYTES_MAX} bytes`,
      );
    }
    yield rows;
  }
  yield rowOf(rest);
}
