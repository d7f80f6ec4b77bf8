/** Below these lengths a loop in JavaScript beats a call into Node's native code. */
export const SHORT_TEXT = 28;
const SHORT_BYTES = 96;
const SHORT_WORDS_BYTES = 384;

const viewed: { bytes?: Buffer; view: DataView } = { view: new DataView(new ArrayBuffer(0)) };

export function newView(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** For reading several bytes at a time. A batch's records share one buffer, so the last view is kept. */
export function viewOf(bytes: Buffer): DataView {
  if (viewed.bytes !== bytes) {
    viewed.bytes = bytes;
    viewed.view = newView(bytes);
  }
  return viewed.view;
}

/** Buffer's own readers and writers, which skip a look at their arguments. Node's types leave them out. */
interface Slices {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
  latin1Write(text: string, at: number, room: number): number;
  utf8Write(text: string, at: number, room: number): number;
}

export function latin1Text(bytes: Buffer, start: number, end: number): string {
  return (bytes as unknown as Slices).latin1Slice(start, end);
}

export const VARINT_BYTES_MAX = 8;

/** Seven bits a byte, lowest first, of any safe integer that is not negative. Gives the position after it. */
export function putVarint(bytes: Buffer, at: number, value: number): number {
  for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = (value & 127) | 128;
  let rest = value | 0;
  for (; rest > 127; rest >>= 7) bytes[at++] = (rest & 127) | 128;
  bytes[at] = rest;
  return at + 1;
}

/** Moves the sign into the lowest bit. Exact up to 2^52. */
export function toZigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

/** A buffer that grows. Writers may store into `bytes` and `words` directly after `reserve`. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;
  /** A view of `bytes`. */
  words: DataView;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
    this.words = newView(this.bytes);
  }

  reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.grow(this.length + count);
  }

  private grow(needed: number): void {
    const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.bytes.length));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.words = newView(larger);
  }

  reset(): this {
    this.length = 0;
    return this;
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  varint(value: number): void {
    this.reserve(VARINT_BYTES_MAX);
    this.length = putVarint(this.bytes, this.length, value);
  }

  zigzag(value: number): void {
    this.varint(toZigzag(value));
  }

  double(value: number): void {
    this.reserve(8);
    this.words.setFloat64(this.length, value);
    this.length += 8;
  }

  append(source: Uint8Array, start = 0, end = source.length): void {
    const count = end - start;
    this.reserve(count);
    const { bytes, length } = this;
    if (count < SHORT_BYTES) for (let i = 0; i < count; i++) bytes[length + i] = source[start + i];
    else bytes.set(new Uint8Array(source.buffer, source.byteOffset + start, count), length);
    this.length += count;
  }

  /** As `append`, but four bytes at a time. */
  appendWords(source: DataView, start: number, end: number): void {
    const count = end - start;
    this.reserve(count);
    const { words, length } = this;
    if (count >= SHORT_WORDS_BYTES) {
      this.bytes.set(new Uint8Array(source.buffer, source.byteOffset + start, count), length);
    } else if (count < 4) {
      for (let i = 0; i < count; i++) words.setUint8(length + i, source.getUint8(start + i));
    } else {
      const last = count - 4;
      for (let i = 0; i < last; i += 4)
        words.setInt32(length + i, source.getInt32(start + i, true), true);
      words.setInt32(length + last, source.getInt32(start + last, true), true);
    }
    this.length = length + count;
  }

  /** One byte per character: for ASCII, and for keys. */
  latin1(text: string): void {
    this.reserve(text.length);
    const { bytes, length } = this;
    if (text.length >= SHORT_TEXT)
      (bytes as unknown as Slices).latin1Write(text, length, text.length);
    else for (let i = 0; i < text.length; i++) bytes[length + i] = text.charCodeAt(i);
    this.length += text.length;
  }

  utf8(text: string): void {
    this.reserve(3 * text.length);
    const { bytes, length } = this;
    if (text.length < SHORT_TEXT) {
      let i = 0;
      for (let code; i < text.length && (code = text.charCodeAt(i)) < 128; i++) {
        bytes[length + i] = code;
      }
      if (i === text.length) {
        this.length += i;
        return;
      }
    }
    this.length += (bytes as unknown as Slices).utf8Write(text, length, 3 * text.length);
  }

  /** What was written, valid until the next write. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  copy(): Buffer {
    return Buffer.from(this.view());
  }
}

export class ByteReader {
  constructor(
    public bytes: Buffer,
    public at = 0,
    public end = bytes.length,
  ) {}

  get done(): boolean {
    return this.at >= this.end;
  }

  byte(): number {
    return this.bytes[this.at++];
  }

  varint(): number {
    const first = this.bytes[this.at++];
    if (first < 128) return first;
    const second = this.bytes[this.at++];
    const low = (first & 127) | ((second & 127) << 7);
    return second < 128 ? low : this.longVarint(low);
  }

  private longVarint(low: number): number {
    let value = low;
    for (let scale = 1 << 14, byte = 128; byte > 127; scale *= 128) {
      byte = this.bytes[this.at++];
      value += (byte & 127) * scale;
    }
    return value;
  }

  zigzag(): number {
    const value = this.varint();
    if (value <= 0x7fffffff) return (value >> 1) ^ -(value & 1);
    return value & 1 ? -(value + 1) / 2 : value / 2;
  }

  double(): number {
    const value = viewOf(this.bytes).getFloat64(this.at);
    this.at += 8;
    return value;
  }

  utf8(length: number): string {
    return (this.bytes as unknown as Slices).utf8Slice(this.at, (this.at += length));
  }

  /** Passes over bytes that follow their count. */
  skipCounted(): void {
    const count = this.varint();
    this.at += count;
  }

  /** A view, which keeps the whole buffer alive. */
  slice(length: number): Buffer {
    return this.bytes.subarray(this.at, (this.at += length));
  }
}
