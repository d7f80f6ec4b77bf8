/** A worker's state files. Several workers may share one folder. */
import fs from 'node:fs';
import path from 'node:path';
import type { Catalog } from '../catalog/catalog.js';
import { incarnationIn } from '../catalog/deployment.js';
import { ABANDONED_AFTER_MS } from '../limits.js';
import { isBusy, removeDatabase } from '../sqlite.js';
import { StateFile } from '../state/state-file.js';
import { NewerFormatError } from '../versions.js';

export class StateFolder {
  /** Since when each file has been seen with no user. */
  private unusedSince = new Map<string, number>();

  constructor(readonly path: string) {}

  private files(): string[] {
    return fs.existsSync(this.path)
      ? fs.readdirSync(this.path).filter((name) => name.endsWith('.db'))
      : [];
  }

  /** By `stateName`. */
  stored(): string[] {
    return this.files().map((name) => name.slice(0, -'.db'.length));
  }

  /** Deletes the files of versions that are gone, and of tasks that have long run elsewhere. Gives their names. */
  async sweep(catalog: Catalog, now: number): Promise<string[]> {
    // Listed first, so that the catalog is sure to know of whatever has a file.
    const files = this.files();
    await catalog.refresh();
    const deployed = new Set(catalog.deployments.map(({ incarnation }) => incarnation));
    const unused = files.filter((name) => incarnationIn(name) !== undefined && this.isUnused(name));
    this.unusedSince = new Map(unused.map((name) => [name, this.unusedSince.get(name) ?? now]));
    const abandoned = [...this.unusedSince]
      .filter(
        ([name, since]) =>
          !deployed.has(incarnationIn(name) ?? '') || now - since >= ABANDONED_AFTER_MS,
      )
      .map(([name]) => name);
    for (const name of abandoned) removeDatabase(path.join(this.path, name));
    return abandoned;
  }

  /** A task keeps its file locked. */
  private isUnused(name: string): boolean {
    try {
      new StateFile(path.join(this.path, name)).close();
      return true;
    } catch (error) {
      return !isBusy(error) && !(error instanceof NewerFormatError);
    }
  }
}
