/** The YAML file for what does not belong on a command line. No message from here shows a value. */
import fs from 'node:fs';
import path from 'node:path';
import { LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { FileError, readWholeText, unreadableFile } from '../formats/files/text.js';
import { SQL_FILE_BYTES_MAX } from '../limits.js';
import { type KafkaSettings, OUTPUT_CODECS, SASL_MECHANISMS } from '../log/kafka/settings.js';
import type { RedisSettings } from '../scheduler/queue/settings.js';

export interface FileSettings {
  readonly prefix?: string;
  readonly kafka?: Partial<KafkaSettings>;
  readonly redis?: Partial<RedisSettings>;
}

/** Paths in the file are relative to `folder`. */
function schemaFor(folder: string): z.ZodType<FileSettings> {
  const reference = z.union(
    [z.strictObject({ env: z.string() }), z.strictObject({ file: z.string() })],
    {
      error: 'write { env: NAME } or { file: PATH }, so that the file can be shared',
    },
  );
  const secret = reference.transform((source, context) => {
    const fail = (message: string): never => {
      context.addIssue({ code: 'custom', message });
      return z.NEVER;
    };
    if ('env' in source)
      return process.env[source.env] || fail(`the environment variable ${source.env} is not set`);
    const file = path.resolve(folder, source.file);
    try {
      return fs.readFileSync(file, 'utf8').replace(/^\ufeff|\r?\n$/g, '');
    } catch (error) {
      return fail(unreadableFile(file, error).message);
    }
  });
  // A union would hide why a reference cannot be read.
  const text = z.unknown().transform((value, context) => {
    const result =
      typeof value === 'string' ? z.string().safeParse(value) : secret.safeParse(value);
    for (const { message } of result.error?.issues ?? [])
      context.addIssue({ code: 'custom', message });
    return result.data as string;
  });
  const tlsOptions = z
    .strictObject({ ca: secret, cert: secret, key: secret, servername: z.string() })
    .partial();
  const tls = z.preprocess(
    (value) => (value === true ? {} : value === false ? undefined : value),
    tlsOptions.optional(),
  );
  const word = <const T extends readonly [string, ...string[]]>(choices: T): z.ZodType<T[number]> =>
    z.string().toLowerCase().pipe(z.enum(choices));

  const kafka = z.strictObject({
    brokers: z.preprocess(
      (value) => (typeof value === 'string' ? value.split(',') : value),
      z.array(z.string()),
    ),
    clientId: z.string(),
    tls,
    sasl: z.strictObject({ mechanism: word(SASL_MECHANISMS), username: text, password: secret }),
    compression: word(OUTPUT_CODECS),
    replicas: z.int().min(1),
  });
  const redis = z.strictObject({ url: text, username: text, password: secret, tls });
  return z
    .strictObject({ prefix: z.string(), kafka: kafka.partial(), redis: redis.partial() })
    .partial();
}

export async function readSettingsFile(file: string): Promise<FileSettings> {
  const lineCounter = new LineCounter();
  const text = await readWholeText(file, SQL_FILE_BYTES_MAX);
  // To the parser a lone carriage return is no line end, so a comment would hide all that follows.
  const document = parseDocument(text.replace(/\r\n?/g, '\n'), {
    lineCounter,
    prettyErrors: false,
  });
  const lineAt = (offset?: number): number | undefined =>
    offset === undefined ? undefined : lineCounter.linePos(offset).line;
  const syntax = document.errors.at(0);
  if (syntax)
    throw new FileError(
      file,
      lineAt(syntax.pos[0]),
      `malformed YAML (${syntax.code.toLowerCase().replaceAll('_', ' ')})`,
    );

  const result = schemaFor(path.dirname(file)).safeParse(document.toJS() ?? {});
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const place = [
    ...issue.path,
    ...(issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : []),
  ];
  const node = document.getIn(place, true) as { range?: number[] } | undefined;
  const reason = issue.code === 'unrecognized_keys' ? 'there is no such setting' : issue.message;
  throw new FileError(
    file,
    lineAt(node?.range?.[0]),
    `${place.join('.') || 'the file'}: ${reason}`,
  );
}
