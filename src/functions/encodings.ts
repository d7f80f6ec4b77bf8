import { quote, ValueError } from '../errors.js';
import { VARBINARY, VARCHAR } from '../values/types.js';
import type { Exact } from '../values/value.js';
import { checkLength, type ScalarFunction, takes, text, textOrBytes, whole } from './definition.js';

function encode(value: string | Uint8Array, encoding: 'base64' | 'hex'): string {
  const encoded = Buffer.from(value).toString(encoding);
  checkLength(encoded.length);
  return encoded;
}

/** Node would skip what does not belong, and so give text that nobody sent. */
function fromBase64(encoded: string): string {
  const digits = encoded.replace(/==?$/, '');
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) {
    throw new ValueError(`${quote(encoded)} is not base64`);
  }
  return Buffer.from(digits, 'base64').toString();
}

function fromHex(digits: string): Uint8Array | null {
  if (/[^\da-f]/i.test(digits)) return null;
  return Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
}

function twosComplement(value: Exact, radix: number): string {
  return BigInt.asUintN(64, BigInt(value)).toString(radix).toUpperCase();
}

export const ENCODINGS: readonly ScalarFunction[] = [
  {
    names: ['TO_BASE64'],
    usage: 'TO_BASE64(text or bytes)',
    summary: 'The bytes, or the UTF-8 of the text, in base64.',
    example: ["TO_BASE64('weir')", '"d2Vpcg=="'],
    resolve: takes([textOrBytes], VARCHAR),
    implement: () => (value: string | Uint8Array) => encode(value, 'base64'),
  },
  {
    names: ['FROM_BASE64'],
    usage: 'FROM_BASE64(text)',
    summary: 'The text that base64 stands for, in either alphabet. Anything else is an error.',
    example: ["FROM_BASE64('d2Vpcg==')", '"weir"'],
    resolve: takes([text], VARCHAR),
    implement: () => fromBase64,
  },
  {
    names: ['HEX'],
    usage: 'HEX(integer, text or bytes)',
    summary: "In hexadecimal digits. A negative integer is in 64-bit two's complement.",
    example: ['HEX(255)', '"FF"'],
    resolve: takes([(type) => whole(type) ?? textOrBytes(type)], VARCHAR),
    implement: ({ params: [type] }) =>
      type.kind === 'BIGINT'
        ? (value: Exact) => twosComplement(value, 16)
        : (value: string | Uint8Array) => encode(value, 'hex').toUpperCase(),
  },
  {
    names: ['UNHEX'],
    usage: 'UNHEX(text)',
    summary: 'The bytes that hexadecimal digits stand for, or NULL for other text.',
    example: ["CAST(UNHEX('6869') AS VARCHAR)", '"hi"'],
    resolve: takes([text], VARBINARY),
    implement: () => fromHex,
  },
  {
    names: ['BIN'],
    usage: 'BIN(integer)',
    summary: 'In binary digits.',
    example: ['BIN(5)', '"101"'],
    resolve: takes([whole], VARCHAR),
    implement: () => (value: Exact) => twosComplement(value, 2),
  },
];
