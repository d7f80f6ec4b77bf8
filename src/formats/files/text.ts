/** Users' files as text: the one place that knows about byte-order marks and encodings. */
import fs from 'node:fs';
import { codeOf, messageOf, WeirError } from '../../errors.js';

/** A fault in a user's file, with its line. */
export class FileError extends WeirError {
  constructor(file: string, line: number | undefined, reason: string, hint?: string) {
    super(
      `${file === '-' ? 'standard input' : file}${line === undefined ? '' : `:${line}`}: ${reason}`,
      hint,
    );
  }
}

const READ_FAULTS: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission to read it is denied',
};

export function unreadableFile(file: string, error: unknown): FileError {
  return new FileError(file, undefined, READ_FAULTS[codeOf(error)] ?? messageOf(error));
}

/** `-` is standard input. */
export async function* readChunks(file: string): AsyncGenerator<Buffer> {
  try {
    yield* (file === '-' ? process.stdin : fs.createReadStream(file)) as AsyncIterable<Buffer>;
  } catch (error) {
    throw unreadableFile(file, error);
  }
}

const SIGNATURES: readonly (readonly [hex: string, what: string])[] = [
  ['1f8b08', 'compressed with gzip'],
  ['504b0304', 'a ZIP archive or an Excel workbook'],
  ['fffe0000', 'UTF-32 text'],
  ['0000feff', 'UTF-32 text'],
];

/** By its byte-order mark. Without one, text that starts with ASCII shows UTF-16 by its zero bytes. */
export function encodingOf(file: string, start: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const hex = start.toString('hex', 0, 4);
  const [, what] = SIGNATURES.find(([signature]) => hex.startsWith(signature)) ?? [];
  if (what) throw new FileError(file, undefined, `it is ${what}`, 'Save it as plain UTF-8 text.');
  if (/^fffe|^(?!00)..00(?!00)..00/.test(hex)) return 'utf-16le';
  return /^feff|^00(?!00)..00(?!00)../.test(hex) ? 'utf-16be' : 'utf-8';
}

export function countLines(text: string, end = text.length): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

class TextReader {
  private decoder?: InstanceType<typeof TextDecoder>;
  private held = Buffer.alloc(0);
  private line = 1;

  constructor(private readonly file: string) {}

  /** With no bytes, it ends the text. */
  decode(chunk?: Buffer): string {
    const bytes =
      this.decoder && chunk ? chunk : Buffer.concat([this.held, chunk ?? Buffer.alloc(0)]);
    const waits = !this.decoder && chunk && bytes.length < 4;
    this.held = waits ? Buffer.from(bytes) : Buffer.alloc(0);
    if (waits) return '';
    this.decoder ??= new TextDecoder(encodingOf(this.file, bytes), { fatal: true });
    try {
      const text = this.decoder.decode(bytes, { stream: chunk !== undefined });
      this.line += countLines(text);
      return text;
    } catch {
      const { encoding } = this.decoder;
      const lossy = new TextDecoder(encoding).decode(bytes);
      const line = this.line + countLines(lossy, lossy.indexOf('\ufffd', 3));
      throw new FileError(
        this.file,
        line,
        `the text is not valid ${encoding.toUpperCase()}`,
        'Save the file with the encoding UTF-8.',
      );
    }
  }
}

/** Without a byte-order mark. */
export async function* readText(
  file: string,
  chunks: AsyncIterable<Buffer> = readChunks(file),
): AsyncGenerator<string> {
  const reader = new TextReader(file);
  for await (const chunk of chunks) yield reader.decode(chunk);
  yield reader.decode();
}

function tooLarge(file: string, bytesMax: number): FileError {
  return new FileError(file, undefined, `it is larger than the limit of ${bytesMax / 2 ** 20} MiB`);
}

export async function readWholeText(file: string, bytesMax: number): Promise<string> {
  let text = '';
  for await (const piece of readText(file)) {
    text += piece;
    if (text.length > bytesMax) throw tooLarge(file, bytesMax);
  }
  return text;
}

/** Looks at the start of a stream, and gives it back whole. */
export async function peek<T>(
  items: AsyncGenerator<T>,
  isEnough: (seen: T[]) => boolean,
): Promise<[T[], AsyncGenerator<T>]> {
  const seen: T[] = [];
  for (let next; !isEnough(seen) && !(next = await items.next()).done;) seen.push(next.value);
  async function* whole(): AsyncGenerator<T> {
    yield* seen;
    yield* items;
  }
  return [seen, whole()];
}
