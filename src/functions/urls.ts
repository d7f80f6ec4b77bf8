import { quote, ValueError } from '../errors.js';
import { VARCHAR } from '../values/types.js';
import { checkLength, type ScalarFunction, takes, text } from './definition.js';

/** Not Node's URL, which rewrites what it parses: these parts come back as they were written. */
const URL_TEXT =
  /^(?<protocol>[a-z][a-z\d+.-]*):(?:\/\/(?<authority>[^/?#]*))?(?<path>[^?#]*)(?:\?(?<query>[^#]*))?(?:#(?<ref>.*))?$/is;

interface Url {
  readonly protocol: string;
  readonly authority?: string;
  readonly path: string;
  readonly query?: string;
  readonly ref?: string;
}

type Part = (url: Url) => string | undefined;

const PARTS = new Map<string, Part>([
  ['PROTOCOL', ({ protocol }) => protocol.toLowerCase()],
  ['AUTHORITY', ({ authority }) => authority],
  ['USERINFO', ({ authority }) => authority?.match(/^(.*)@/s)?.[1]],
  [
    'HOST',
    ({ authority = '' }) => authority.slice(authority.lastIndexOf('@') + 1).replace(/:\d*$/, ''),
  ],
  ['PATH', ({ path }) => path],
  ['QUERY', ({ query }) => query],
  ['FILE', ({ path, query }) => (query === undefined ? path : `${path}?${query}`)],
  ['REF', ({ ref }) => ref],
]);

const PART_NAMES = [...PARTS.keys()].join(', ');

function partNamed(name: string, hasKey: boolean): Part {
  const part = PARTS.get(name.toUpperCase());
  if (!part) throw new ValueError(`${quote(name)} is not one of ${PART_NAMES}`);
  if (hasKey && name.toUpperCase() !== 'QUERY') throw new ValueError('only QUERY takes a key');
  return part;
}

function parseUrl(value: string, partName: string, key?: string): string | null {
  const part = partNamed(partName, key !== undefined);
  const url = URL_TEXT.exec(value.trim())?.groups as Url | undefined;
  const found = url && part(url);
  if (found === undefined || key === undefined) return found ?? null;
  const parameter = found.split('&').find((pair) => pair.startsWith(`${key}=`));
  return parameter?.slice(key.length + 1) ?? null;
}

function encodeForm(value: string): string {
  const encoded = new URLSearchParams([['', value]]).toString().slice('='.length);
  checkLength(encoded.length);
  return encoded;
}

function decodeForm(value: string): string | null {
  try {
    return decodeURIComponent(value.replaceAll('+', ' '));
  } catch {
    return null;
  }
}

export const URLS: readonly ScalarFunction[] = [
  {
    names: ['PARSE_URL'],
    usage: 'PARSE_URL(url, part [, key])',
    summary: `One of ${PART_NAMES}; or with QUERY and a key, that parameter, not decoded. NULL if it is missing or the text is no URL.`,
    example: ["PARSE_URL('https://example.com/a?page=2', 'QUERY', 'page')", '"2"'],
    resolve(args, constants) {
      if (typeof constants[1] === 'string') partNamed(constants[1], args.length === 3);
      return takes([text, text, text], VARCHAR, { optional: 1 })(args, constants);
    },
    implement: () => parseUrl,
  },
  {
    names: ['URL_ENCODE'],
    usage: 'URL_ENCODE(text)',
    summary: 'The text as a web form encodes it.',
    example: ["URL_ENCODE('a b&c')", '"a+b%26c"'],
    resolve: takes([text], VARCHAR),
    implement: () => encodeForm,
  },
  {
    names: ['URL_DECODE'],
    usage: 'URL_DECODE(text)',
    summary: 'Undoes URL_ENCODE. NULL if an escape is malformed.',
    example: ["URL_DECODE('a+b%26c')", '"a b&c"'],
    resolve: takes([text], VARCHAR),
    implement: () => decodeForm,
  },
];
