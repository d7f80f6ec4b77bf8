/** Below this length a loop in JavaScript beats a call into Node's native code. */
const SHORT = 48;

const viewed: { bytes?: Buffer; view: DataView } = { view: new DataView(new ArrayBuffer(0)) };

function newView(bytes: Buffer): DataView {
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

/** Buffer's own readers, which skip `toString`'s look at its arguments. Node's types leave them out. */
interface Slices {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
}

export function latin1Text(bytes: Buffer, start: number, end: number): string {
  return (bytes as unknown as Slices).latin1Slice(start, end);
}

/** A buffer that grows. Writers may store into `bytes` directly after `reserve`. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;
  private numbers: DataView;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
    this.numbers = newView(this.bytes);
  }

  reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.grow(this.length + count);
  }

  private grow(needed: number): void {
    const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.bytes.length));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.numbers = newView(larger);
  }

  reset(): this {
    this.length = 0;
    return this;
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** Seven bits a byte, lowest first. Takes any safe integer that is not negative. */
  varint(value: number): void {
    this.reserve(8);
    const bytes = this.bytes;
    let at = this.length;
    for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = (value & 127) | 128;
    for (; value > 127; value >>>= 7) bytes[at++] = (value & 127) | 128;
    bytes[at++] = value;
    this.length = at;
  }

  /** A varint with the sign in its lowest bit. Exact up to 2^52. */
  zigzag(value: number): void {
    this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  double(value: number): void {
    this.reserve(8);
    this.numbers.setFloat64(this.length, value);
    this.length += 8;
  }

  append(source: Uint8Array, start = 0, end = source.length): void {
    const count = end - start;
    this.reserve(count);
    const { bytes, length } = this;
    if (count < SHORT) for (let i = 0; i < count; i++) bytes[length + i] = source[start + i];
    else bytes.set(new Uint8Array(source.buffer, source.byteOffset + start, count), length);
    this.length += count;
  }

  /** One byte per character: for ASCII, and for keys. */
  latin1(text: string): void {
    this.reserve(text.length);
    const { bytes, length } = this;
    if (text.length >= SHORT) bytes.write(text, length, 'latin1');
    else for (let i = 0; i < text.length; i++) bytes[length + i] = text.charCodeAt(i);
    this.length += text.length;
  }

  utf8(text: string): void {
    this.reserve(3 * text.length);
    const { bytes, length } = this;
    if (text.length < SHORT) {
      let i = 0;
      for (let code; i < text.length && (code = text.charCodeAt(i)) < 128; i++) {
        bytes[length + i] = code;
      }
      if (i === text.length) {
        this.length += i;
        return;
      }
    }
    this.length += bytes.write(text, length);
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
    const bytes = this.bytes;
    let byte = bytes[this.at++];
    if (byte < 128) return byte;
    let value = byte & 127;
    for (let scale = 128; byte > 127; scale *= 128) {
      byte = bytes[this.at++];
      value += (byte & 127) * scale;
    }
    return value;
  }

  zigzag(): number {
    const value = this.varint();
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

  /** A view, which keeps the whole buffer alive. */
  slice(length: number): Buffer {
    return this.bytes.subarray(this.at, (this.at += length));
  }
}
