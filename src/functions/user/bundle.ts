/** Makes one module of a user's file and all that it imports, so that a worker needs nothing but the catalog. */
import path from 'node:path';
import type { BuildFailure, Loader, Plugin } from 'esbuild';
import { messageOf, WeirError } from '../../errors.js';
import { FUNCTION_SOURCE_BYTES_MAX } from '../../limits.js';
import { type FunctionSource, PORTING_HINT } from './definition.js';

export const CODE_FILE = /\.[cm]?[jt]s$/i;

export type Bundle = Pick<FunctionSource, 'language' | 'code' | 'original'>;

/** `readText` takes a file in whatever encoding it was saved. */
export async function bundle(
  file: string,
  readText: (file: string) => Promise<string>,
): Promise<Bundle> {
  if (!CODE_FILE.test(file)) {
    const hint = /\.(?:jar|java|class)$/i.test(file)
      ? PORTING_HINT
      : 'Its name must end in .ts or .js.';
    throw new WeirError(`${file} is not TypeScript or JavaScript.`, hint);
  }
  const original = (await readText(file)).replaceAll('\r\n', '\n');
  const entry = path.resolve(file);
  const { build } = await import('esbuild');
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    absWorkingDir: path.dirname(entry),
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    // So comments and layout are no change.
    minifyWhitespace: true,
    legalComments: 'none',
    write: false,
    metafile: true,
    logLevel: 'silent',
    plugins: [ownFiles(readText)],
  }).catch((error: unknown) => {
    throw failureOf(file, error);
  });

  const [{ text: code }] = outputFiles;
  if (Buffer.byteLength(code) > FUNCTION_SOURCE_BYTES_MAX) {
    throw new WeirError(
      `${file} has more than ${FUNCTION_SOURCE_BYTES_MAX} bytes with all that it imports.`,
      'Import only the parts that it needs.',
    );
  }
  const standsAlone =
    Object.keys(metafile.inputs).filter((input) => !input.startsWith('weir:')).length === 1;
  return {
    language: loaderOf(file) === 'ts' ? 'typescript' : 'javascript',
    code,
    original: standsAlone ? original : undefined,
  };
}

function loaderOf(file: string): Loader {
  return /ts$/i.test(file) ? 'ts' : 'js';
}

function ownFiles(readText: (file: string) => Promise<string>): Plugin {
  return {
    name: 'weir',
    setup(build) {
      // The package exports only types, so a project need not have it installed.
      build.onResolve({ filter: /^weir$/ }, () => ({ path: 'types', namespace: 'weir' }));
      build.onLoad({ filter: /./, namespace: 'weir' }, () => ({ contents: '' }));
      build.onLoad({ filter: /./, namespace: 'file' }, async ({ path: file }) => {
        const isOwn = CODE_FILE.test(file) && !file.split(path.sep).includes('node_modules');
        return isOwn ? { contents: await readText(file), loader: loaderOf(file) } : undefined;
      });
    },
  };
}

function failureOf(file: string, error: unknown): WeirError {
  const first = (error as Partial<BuildFailure>).errors?.at(0);
  if (!first?.location)
    return new WeirError(`${file} cannot be bundled: ${first?.text ?? messageOf(error)}`);
  const { line, column, lineText, file: relative } = first.location;
  const place = `${path.join(path.dirname(file), relative)}:${line}:${column + 1}`;
  const hints: [RegExp, string][] = [
    [/^Could not resolve "[^.]/, 'Install the package with npm, in this folder or one above it.'],
    [/\.node"/, 'A native addon cannot be sent to workers. Use a package that is only JavaScript.'],
    [/^Top-level await/, 'Do that work in open, which may be async.'],
  ];
  return new WeirError(
    `${place}: ${first.text}\n  ${line} | ${lineText.slice(0, 110)}`,
    hints.find(([pattern]) => pattern.test(first.text))?.[1],
  );
}
