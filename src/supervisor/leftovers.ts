import fs from 'node:fs';
import path from 'node:path';
import type { Catalog } from '../catalog/catalog.js';
import { incarnationIn } from '../catalog/deployment.js';
import type { DataFolder } from '../data-folder.js';
import type { Log } from '../log/log.js';
import { isInternalTopic } from '../plan/topics.js';

/** Deletes the topics and files of incarnations that the catalog does not list. */
export async function removeLeftovers(
  log: Log,
  catalog: Catalog,
  folder: DataFolder,
): Promise<void> {
  const known = new Set(catalog.deployments.map(({ incarnation }) => incarnation));
  const isLeftover = (name: string): boolean => {
    const incarnation = incarnationIn(name);
    return incarnation !== undefined && !known.has(incarnation);
  };
  for (const topic of await log.topicNames()) {
    if (isInternalTopic(topic) && isLeftover(topic)) await log.deleteTopic(topic);
  }
  for (const directory of [folder.state, folder.views].filter((each) => fs.existsSync(each))) {
    for (const file of fs.readdirSync(directory).filter(isLeftover)) {
      fs.rmSync(path.join(directory, file), { force: true });
    }
  }
}
