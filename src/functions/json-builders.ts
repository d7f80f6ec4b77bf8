/**
 * Functions that make JSON text. src/sql/call-nodes.ts gives JSON_ARRAY and JSON_OBJECT their ON NULL
 * clause as a first argument, and each value as JSON text, so that nested calls are not quoted again.
 */
import { ValueError } from '../errors.js';
import { ByteWriter } from '../values/bytes.js';
import { formatJson, parseJson } from '../values/json/tree.js';
import { valueWriter } from '../values/json/writer.js';
import { VARCHAR } from '../values/types.js';
import { type MapEntry, mapOf, type Value } from '../values/value.js';
import {
  checkLength,
  joinChecked,
  type ScalarFunction,
  takes,
  text,
  unlessFaulty,
} from './definition.js';

type OnNull = 'NULL ON NULL' | 'ABSENT ON NULL';

const takesTexts = takes([text], VARCHAR, { repeats: true });

function makeArray(onNull: OnNull, ...values: (string | null)[]): string {
  const kept = values.filter((value) => value !== null || onNull === 'NULL ON NULL');
  return `[${joinChecked(
    kept.map((value) => value ?? 'null'),
    ',',
  )}]`;
}

function makeObject(onNull: OnNull, ...members: (string | null)[]): string {
  const entries: MapEntry[] = [];
  for (let i = 0; i < members.length; i += 2) {
    const [key, value] = [members[i], members[i + 1]];
    if (key === null) throw new ValueError('a key of JSON_OBJECT cannot be NULL');
    if (value === null && onNull === 'ABSENT ON NULL') continue;
    entries.push([key, `${JSON.stringify(key)}:${value ?? 'null'}`]);
  }
  return `{${joinChecked(
    mapOf(entries).map(([, field]) => field as string),
    ',',
  )}}`;
}

function unquote(value: string): string {
  const json = value.startsWith('"') ? unlessFaulty(() => parseJson(value)) : undefined;
  return typeof json === 'string' ? json : value;
}

export const JSON_BUILDERS: readonly ScalarFunction[] = [
  {
    names: ['JSON_OBJECT'],
    usage: 'JSON_OBJECT([KEY] key VALUE value, ... [{NULL | ABSENT} ON NULL])',
    summary:
      'An object as JSON text, with its keys in order and by default with its NULLs. A value that is a call of JSON_OBJECT, JSON_ARRAY or JSON is nested, not quoted.',
    example: ["JSON_OBJECT('a' VALUE JSON_ARRAY(1))", String.raw`"{\"a\":[1]}"`],
    takesNulls: true,
    resolve(args, constants) {
      const keys = args.filter((_, index) => index % 2 === 1);
      if (args.length % 2 === 0 || !keys.every(text)) {
        throw new ValueError(
          'JSON_OBJECT takes pairs, written key VALUE value, with text as each key',
        );
      }
      return takesTexts(args, constants);
    },
    implement: () => makeObject,
  },
  {
    names: ['JSON_ARRAY'],
    usage: 'JSON_ARRAY(value, ... [{NULL | ABSENT} ON NULL])',
    summary: 'An array as JSON text, by default without its NULLs. Calls nest as in JSON_OBJECT.',
    example: ['JSON_ARRAY(1, NULL, TRUE)', '"[1,true]"'],
    takesNulls: true,
    resolve: takesTexts,
    implement: () => makeArray,
  },
  {
    names: ['JSON_STRING', 'TO_JSON_STRING', 'JSON_QUOTE'],
    usage: 'JSON_STRING(value), TO_JSON_STRING, JSON_QUOTE',
    summary: 'Any value as JSON text. Timestamps are in ISO 8601, and bytes in base64.',
    example: ['JSON_STRING(ARRAY[1.50, NULL])', '"[1.50,null]"'],
    resolve: takes([(type) => (type.kind === 'INTERVAL' ? undefined : type)], VARCHAR),
    implement({ params: [type] }) {
      const write = valueWriter(type, { timestamps: 'iso8601' });
      const out = new ByteWriter(64);
      return (value: Value) => {
        write(out.reset(), value);
        const json = out.view().toString();
        checkLength(json.length);
        return json;
      };
    },
  },
  {
    names: ['JSON'],
    usage: 'JSON(text)',
    summary:
      'Marks text as JSON, for JSON_OBJECT or JSON_ARRAY to nest. Blank text gives NULL, and malformed JSON is an error.',
    example: ["JSON_ARRAY(JSON('[1, 2]'))", '"[[1,2]]"'],
    resolve: takes([text], VARCHAR),
    implement: () => (value: string) => (value.trim() === '' ? null : formatJson(parseJson(value))),
  },
  {
    names: ['JSON_UNQUOTE'],
    usage: 'JSON_UNQUOTE(text)',
    summary: 'The content of a JSON string. Any other text is left as it is.',
    example: [`JSON_UNQUOTE('"a"')`, '"a"'],
    resolve: takes([text], VARCHAR),
    implement: () => unquote,
  },
];
