import fs from 'node:fs';
import path from 'node:path';
import type { Catalog } from '../catalog/catalog.js';
import type { CatalogWriter } from '../catalog/catalog-writer.js';
import { incarnationIn, viewFileName } from '../catalog/deployment.js';
import type { DataFolder } from '../data-folder.js';
import type { Log } from '../log/log.js';
import { isInternalTopic } from '../plan/topics.js';
import { refusalOf } from './chores.js';

interface Holdings {
  readonly topics: readonly string[];
  readonly stateFiles: readonly string[];
  readonly viewFiles: readonly string[];
}

/** Deletes the topics and files of versions that the catalog does not list. Gives what the log has refused. */
export async function removeLeftovers(
  log: Log,
  writer: CatalogWriter,
  folder: DataFolder,
): Promise<string[]> {
  const found = leftoversAmong(writer.catalog, {
    topics: await log.topicNames(),
    stateFiles: filesIn(folder.state),
    viewFiles: filesIn(folder.views),
  });
  if (found.topics.length + found.stateFiles.length + found.viewFiles.length === 0) return [];
  // Another writer makes its topics before it lists them, but only once it has fenced this one.
  if (!(await writer.isCurrent())) return [];
  const { topics, stateFiles, viewFiles } = leftoversAmong(writer.catalog, found);
  for (const file of [...stateFiles, ...viewFiles]) fs.rmSync(file, { force: true });
  const refusals: string[] = [];
  for (const topic of topics) refusals.push(...(await refusalOf(log.deleteTopic(topic))));
  return refusals;
}

function leftoversAmong(catalog: Catalog, { topics, stateFiles, viewFiles }: Holdings): Holdings {
  const known = new Set(
    [...catalog.deployments, ...catalog.views.map(({ deployment }) => deployment)].map(
      ({ incarnation }) => incarnation,
    ),
  );
  const served = catalog.views.map(viewFileName);
  const isLeftover = (name: string): boolean => {
    const incarnation = incarnationIn(name);
    return incarnation !== undefined && !known.has(incarnation);
  };
  const isUnserved = (name: string): boolean =>
    incarnationIn(name) !== undefined && !served.some((each) => name.startsWith(each));
  return {
    topics: topics.filter((topic) => isInternalTopic(topic) && isLeftover(topic)),
    stateFiles: stateFiles.filter((file) => isLeftover(path.basename(file))),
    viewFiles: viewFiles.filter((file) => isUnserved(path.basename(file))),
  };
}

function filesIn(directory: string): string[] {
  return fs.existsSync(directory)
    ? fs.readdirSync(directory).map((file) => path.join(directory, file))
    : [];
}
