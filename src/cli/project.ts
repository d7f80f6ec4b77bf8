/** A project's folder of .sql files. */
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, WeirError } from '../errors.js';
import { readWholeText, unreadableFile } from '../formats/files/text.js';
import { SQL_FILE_BYTES_MAX } from '../limits.js';
import { planProject, type Project } from '../plan/project.js';
import type { Relation } from '../plan/relation.js';
import type { SqlText } from '../sql/diagnostics.js';
import { DEFAULT_PROJECT, type ProjectOption } from './options.js';

/** Follows links, each folder once. Hidden entries are editors' and Kubernetes' own. */
function findSqlFiles(folder: string, seen = new Set<string>()): string[] {
  const real = fs.realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  return fs
    .readdirSync(folder)
    .filter((name) => !name.startsWith('.') && name !== 'node_modules')
    .sort()
    .flatMap((name) => {
      const entry = path.join(folder, name);
      if (fs.statSync(entry, { throwIfNoEntry: false })?.isDirectory())
        return findSqlFiles(entry, seen);
      return /\.sql$/i.test(name) ? [entry] : [];
    });
}

export async function readSqlFile(file: string): Promise<SqlText> {
  return { path: file, text: await readWholeText(file, SQL_FILE_BYTES_MAX) };
}

/** A single file is a project too. */
export async function readProject(folder: string): Promise<Project> {
  let files: string[];
  try {
    files = fs.statSync(folder).isFile() ? [folder] : findSqlFiles(folder);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR')
      throw unreadableFile(folder, error);
    throw new WeirError(
      `There is no folder ${folder}.`,
      'Name the folder that holds your .sql files, or start one with `weir init`.',
    );
  }
  const sources: SqlText[] = [];
  for (const file of files) sources.push(await readSqlFile(file));
  return planProject(sources);
}

/** What the files define, for commands that work without them too. */
export async function relationsInFiles({
  processors,
}: ProjectOption): Promise<readonly Relation[]> {
  if (processors === undefined && !fs.existsSync(DEFAULT_PROJECT)) return [];
  return (await readProject(processors ?? DEFAULT_PROJECT)).relations;
}
