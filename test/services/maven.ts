/** Jars from Maven, kept in the user's cache. The benchmark uses this too. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

/** It holds for this file, and for its bundle in dist/bench. */
export const ROOT = path.join(import.meta.dirname, '../..');

const CACHE = path.join(process.env.XDG_CACHE_HOME ?? path.join(os.homedir(), '.cache'), 'weir');

/** All that a pom.xml of the project depends on. */
export class Jars {
  readonly classpath: string;
  private readonly pom: string;
  private readonly folder: string;

  constructor(
    private readonly name: string,
    pomFolder: string,
  ) {
    this.pom = path.join(ROOT, pomFolder, 'pom.xml');
    const hash = createHash('sha256').update(fs.readFileSync(this.pom)).digest('hex').slice(0, 12);
    this.folder = path.join(CACHE, `${name.toLowerCase()}-${hash}`);
    this.classpath = path.join(this.folder, '*');
  }

  fetch() {
    if (fs.existsSync(this.folder)) return;
    console.error(`Fetching ${this.name} with Maven.`);
    fs.mkdirSync(CACHE, { recursive: true });
    const partial = fs.mkdtempSync(`${this.folder}-`);
    const pom = path.join(partial, 'pom.xml');
    fs.copyFileSync(this.pom, pom);
    const goal = ['dependency:copy-dependencies', `-DoutputDirectory=${partial}`];
    execFileSync('mvn', ['-q', '-B', '-f', pom, ...goal], { stdio: ['ignore', 2, 2] });
    fs.renameSync(partial, this.folder);
  }
}
