import { createHash, randomUUID } from 'node:crypto';
import { ValueError } from '../errors.js';
import { VARCHAR } from '../values/types.js';
import type { Exact } from '../values/value.js';
import { type ScalarFunction, takes, textOrBytes, whole } from './definition.js';

const SHA2_BITS = [224, 256, 384, 512];

function digest(algorithm: string, value: string | Uint8Array): string {
  return createHash(algorithm).update(value).digest('hex');
}

function sha2Algorithm(bits: Exact): string {
  if (SHA2_BITS.includes(Number(bits))) return `SHA${bits}`;
  throw new ValueError(`the bits of SHA2 must be one of ${SHA2_BITS.join(', ')}, not ${bits}`);
}

function hash(name: string, start: string): ScalarFunction {
  return {
    names: [name],
    usage: `${name}(text or bytes)`,
    summary: `The ${name.replace('SHA', 'SHA-')} digest, in hexadecimal digits.`,
    example: [`LEFT(${name}('abc'), 8)`, `"${start}"`],
    resolve: takes([textOrBytes], VARCHAR),
    implement: () => (value: string | Uint8Array) => digest(name, value),
  };
}

export const HASHES: readonly ScalarFunction[] = [
  hash('MD5', '90015098'),
  hash('SHA1', 'a9993e36'),
  hash('SHA224', '23097d22'),
  hash('SHA256', 'ba7816bf'),
  hash('SHA384', 'cb00753f'),
  hash('SHA512', 'ddaf35a1'),
  {
    names: ['SHA2'],
    usage: 'SHA2(text or bytes, bits)',
    summary: 'SHA224, SHA256, SHA384 or SHA512, chosen by its number.',
    example: ["SHA2('abc', 256) = SHA256('abc')", 'true'],
    resolve(args, constants) {
      if (typeof constants[1] === 'number') sha2Algorithm(constants[1]);
      return takes([textOrBytes, whole], VARCHAR)(args, constants);
    },
    implement: () => (value: string | Uint8Array, bits: Exact) =>
      digest(sha2Algorithm(bits), value),
  },
  {
    names: ['UUID'],
    usage: 'UUID()',
    summary: 'A random UUID of version 4, as text.',
    example: ['CHAR_LENGTH(UUID())', '36'],
    nondeterministic: () => true,
    resolve: takes([], VARCHAR),
    implement: () => () => randomUUID(),
  },
];
