/** The built command, run as a user runs it. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ROOT } from '../services/maven.js';
import { scratchFolder } from './scratch.js';
import { until } from './until.js';

export { ROOT };

const BIN = path.join(ROOT, 'dist/cli/main.js');

export function isAlive(pid: number) {
  try {
    process.kill(pid, 0);
    // An orphan that nobody has collected yet is dead too.
    return (
      !fs.existsSync(`/proc/${pid}`) ||
      !/^\d+ \(.*\) Z/.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))
    );
  } catch {
    return false;
  }
}

export class Running {
  stdout = '';
  stderr = '';
  readonly child: ChildProcess;
  readonly exited: Promise<number | string>;

  constructor(command: string[], cwd: string, env: object = {}, input?: string | Buffer) {
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(?:WEIR_|npm_|NODE_EXTRA_CA_CERTS)/.test(name),
    );
    this.child = spawn(command[0], command.slice(1), {
      cwd,
      env: { ...Object.fromEntries(inherited), ...env },
    });
    this.child.stdin!.on('error', () => {}).end(input);
    this.child.stdout!.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    this.child.stderr!.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    // Workers share its standard error, so this also waits for them.
    this.exited = once(this.child, 'close').then(([code, signal]) => code ?? signal);
    onTestFinished(async () => {
      this.child.kill('SIGKILL');
      await this.exited;
    });
  }

  get logs() {
    return this.stderr
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
  }

  get workers(): number[] {
    return this.logs.flatMap(({ workerPid }) => workerPid ?? []).filter(isAlive);
  }

  async get(route: string) {
    const url = await until(`it listens`, () => {
      if (this.child.exitCode !== null) throw new Error(`it has ended: ${this.stderr}`);
      return this.logs.find((entry) => entry.url)?.url;
    });
    return fetch(`${url}${route}`);
  }

  async ready() {
    await until('it is ready', async () => (await this.get('/readyz')).ok);
    return this;
  }

  /** The sum of a metric's series whose labels contain all of these. Undefined if there are none. */
  async metric(name: string, ...labels: string[]) {
    const lines = (await (await this.get('/metrics')).text()).split('\n');
    const series = lines.filter(
      (line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)),
    );
    return series.length === 0
      ? undefined
      : series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  stop(signal: NodeJS.Signals) {
    this.child.kill(signal);
    return this.exited;
  }
}

export class Project {
  readonly folder = scratchFolder();

  constructor(
    sql?: string,
    readonly env: object = {},
  ) {
    if (sql !== undefined) this.write('processors/main.sql', sql);
  }

  path(name: string) {
    return path.join(this.folder, name);
  }

  write(name: string, content: string | Buffer) {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
  }

  start(args: string[], input?: string | Buffer) {
    return new Running([process.execPath, BIN, ...args], this.folder, this.env, input);
  }

  serve(...args: string[]) {
    return this.start(['run', '--port', '0', ...args]);
  }

  async ok(args: string[], input?: string | Buffer) {
    const run = this.start(args, input);
    expect(await run.exited, run.stderr).toBe(0);
    return run;
  }

  /** Gives its standard error. */
  async refused(args: string[], input?: string | Buffer) {
    const run = this.start(args, input);
    expect(await run.exited, run.stderr).toBe(1);
    expect(run.stderr).not.toMatch(/^\s+at |WEIR_DEBUG/m);
    return run.stderr;
  }

  async rows(sql: string) {
    const { stdout } = await this.ok(['sql', '--format', 'json', sql]);
    return stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }
}
