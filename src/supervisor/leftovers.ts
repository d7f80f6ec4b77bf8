import fs from 'node:fs';
import path from 'node:path';
import type { Catalog } from '../catalog/catalog.js';
import { incarnationIn, viewFileName } from '../catalog/deployment.js';
import type { DataFolder } from '../data-folder.js';
import type { Log } from '../log/log.js';
import { isInternalTopic } from '../plan/topics.js';

/** Deletes the topics and files of versions that the catalog does not list. */
export async function removeLeftovers(
  log: Log,
  catalog: Catalog,
  folder: DataFolder,
): Promise<void> {
  const known = new Set(
    [...catalog.deployments, ...catalog.views.map(({ deployment }) => deployment)].map(
      ({ incarnation }) => incarnation,
    ),
  );
  const viewFiles = catalog.views.map(viewFileName);
  const isLeftover = (name: string): boolean => {
    const incarnation = incarnationIn(name);
    return incarnation !== undefined && !known.has(incarnation);
  };
  for (const topic of await log.topicNames()) {
    if (isInternalTopic(topic) && isLeftover(topic)) await log.deleteTopic(topic);
  }
  removeFiles(folder.state, isLeftover);
  removeFiles(
    folder.views,
    (file) => incarnationIn(file) !== undefined && !viewFiles.some((name) => file.startsWith(name)),
  );
}

function removeFiles(directory: string, test: (file: string) => boolean): void {
  for (const file of fs.existsSync(directory) ? fs.readdirSync(directory).filter(test) : [])
    fs.rmSync(path.join(directory, file), { force: true });
}
