import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Catalog } from '../catalog/catalog.js';
import { DataFolder } from '../data-folder.js';
import type { Log } from '../log/log.js';
import { hasLog, openLog } from '../worker/settings.js';
import type { CommonOptions } from './options.js';
import { settingsOf } from './settings.js';

export interface Connection {
  readonly log: Log;
  readonly catalog: Catalog;
  readonly folder: DataFolder;
}

/** Reading must not leave a data folder behind, so with none there, work that does not `write` gets an empty one. */
export async function withConnection<T>(
  options: CommonOptions,
  use: 'read' | 'write',
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const given = await settingsOf(options);
  const isScratch = use === 'read' && !hasLog(given);
  const settings = isScratch
    ? { ...given, data: fs.mkdtempSync(path.join(os.tmpdir(), 'weir-')) }
    : given;
  const log = await openLog(settings);
  try {
    return await work({ log, catalog: await Catalog.read(log), folder: new DataFolder(settings) });
  } finally {
    await log.close();
    if (isScratch) fs.rmSync(settings.data, { recursive: true });
  }
}
