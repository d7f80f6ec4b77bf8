/** A project's folder: its .sql files, and the functions in and beside them. */
import fs from 'node:fs';
import path from 'node:path';
import type { Catalog } from '../catalog/catalog.js';
import { codeOf, WeirError } from '../errors.js';
import { readWholeText, unreadableFile } from '../formats/files/text.js';
import { type Bundle, CODE_FILE } from '../functions/user/bundle.js';
import { NO_FUNCTIONS } from '../functions/user/definition.js';
import { SQL_FILE_BYTES_MAX } from '../limits.js';
import { defineExports, defineFunction, defineSource, fileOf } from '../plan/define-functions.js';
import { type FileStatement, parseProject, planProject, type Project } from '../plan/project.js';
import { UserFunctions } from '../plan/user-functions.js';
import { bundleFile, bundleSource } from '../query/function-files.js';
import type { CreateSource } from '../sql/ast.js';
import { Mistakes, type SqlText } from '../sql/diagnostics.js';
import { planFilesWithStored } from '../supervisor/stored-project.js';
import { DEFAULT_PROJECT, type ProjectOption } from './options.js';

/** A project that has been read, and not yet planned. */
export interface ProjectFiles {
  readonly statements: readonly FileStatement[];
  readonly bundles: ReadonlyMap<CreateSource, Bundle>;
  /** The files of `functions/`. `name` is the path within the project. */
  readonly droppedIn: readonly {
    readonly file: string;
    readonly name: string;
    readonly bundle: Bundle;
  }[];
}

export interface PlannedProject extends Project {
  readonly warnings: readonly string[];
}

const FUNCTIONS_FOLDER = 'functions';
/** Code that is there for the functions' sake, and holds none itself. */
const SUPPORTING_FILE = /(?:^|\/)_|\.(?:test|spec|d)\.[^./]+$/i;

/** Follows links, each folder once. Hidden entries are editors' and Kubernetes' own. */
export function findFiles(folder: string, pattern: RegExp, seen = new Set<string>()): string[] {
  const real = fs.realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  return fs
    .readdirSync(folder)
    .filter((name) => !name.startsWith('.') && name !== 'node_modules')
    .sort()
    .flatMap((name) => {
      const entry = path.join(folder, name);
      if (isFolder(entry)) return findFiles(entry, pattern, seen);
      return pattern.test(name) ? [entry] : [];
    });
}

export function isFolder(entry: string): boolean {
  return fs.statSync(entry, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

export async function readSqlFile(file: string): Promise<SqlText> {
  return {
    path: file,
    text: await readWholeText(file, SQL_FILE_BYTES_MAX),
    variables: process.env,
  };
}

/** A single file is a project too. */
export async function readProject(place: string): Promise<ProjectFiles> {
  let files: string[];
  try {
    files = fs.statSync(place).isFile() ? [place] : findFiles(place, /\.sql$/i);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR')
      throw unreadableFile(place, error);
    throw new WeirError(
      `There is no folder ${place}.`,
      'Name the folder that holds your .sql files, or start one with `weir init`.',
    );
  }
  const texts: SqlText[] = [];
  for (const file of files) texts.push(await readSqlFile(file));
  return withCode(parseProject(texts), isFolder(place) ? place : path.dirname(place));
}

export async function withCode(
  statements: readonly FileStatement[],
  folder: string,
): Promise<ProjectFiles> {
  const bundles = new Map<CreateSource, Bundle>();
  for (const statement of statements)
    if (statement.kind === 'create source') bundles.set(statement, await bundleSource(statement));

  const declared = [...bundles.keys()].map((statement) => path.resolve(fileOf(statement).file));
  const functionsFolder = path.join(folder, FUNCTIONS_FOLDER);
  const droppedIn = [];
  for (const file of isFolder(functionsFolder) ? findFiles(functionsFolder, CODE_FILE) : []) {
    const name = path.relative(folder, file).split(path.sep).join('/');
    if (!SUPPORTING_FILE.test(name) && !declared.includes(path.resolve(file)))
      droppedIn.push({ file, name, bundle: await bundleFile(file) });
  }
  return { statements, bundles, droppedIn };
}

/** With a catalog, the files may use what statements have made, and the project has that too. */
export function planFiles(
  { statements, bundles, droppedIn }: ProjectFiles,
  catalog?: Catalog,
): PlannedProject {
  let known = new UserFunctions(
    new UserFunctions(catalog?.functions ?? NO_FUNCTIONS).ownedBy('statement'),
  );
  const warnings: string[] = [];
  for (const { file, name, bundle } of droppedIn) {
    const source = { name, owner: 'file', ...bundle } as const;
    const found = defineExports(source, file, known);
    known = known.with({ sources: [source], functions: found.functions });
    warnings.push(...found.warnings);
  }
  const mistakes = new Mistakes();
  for (const [statement, bundle] of bundles) {
    known = known.with({
      sources: mistakes.attempt(() => defineSource(statement, bundle, 'file', known)),
    });
  }
  mistakes.throwAll();
  for (const statement of statements.filter((each) => each.kind === 'create function')) {
    known = known.with({
      functions: mistakes.attempt(() => defineFunction(statement, 'file', known)),
    });
  }
  mistakes.throwAll();
  const project = catalog
    ? planFilesWithStored(statements, known, catalog)
    : planProject(statements, known);
  return {
    ...project,
    warnings: [...warnings, ...project.processors.flatMap((each) => each.warnings)],
  };
}

/** What the files define, for commands that work without them too. */
export async function definedInFiles(
  { processors }: ProjectOption,
  catalog: Catalog,
): Promise<Project> {
  if (processors === undefined && !fs.existsSync(DEFAULT_PROJECT)) return planProject([]);
  return planFiles(await readProject(processors ?? DEFAULT_PROJECT), catalog);
}
