/** Below this length a loop in JavaScript beats a call into Node's native code. */
const SHORT = 48;

/** A buffer that grows. Writers may store into `bytes` directly after `reserve`. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.grow(this.length + count);
  }

  private grow(needed: number): void {
    const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.bytes.length));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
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
    this.length = this.bytes.writeDoubleBE(value, this.length);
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
    const value = this.bytes.readDoubleBE(this.at);
    this.at += 8;
    return value;
  }

  text(length: number, encoding: 'utf8' | 'latin1'): string {
    return this.bytes.toString(encoding, this.at, (this.at += length));
  }

  /** A view, which keeps the whole buffer alive. */
  slice(length: number): Buffer {
    return this.bytes.subarray(this.at, (this.at += length));
  }
}
