import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import readline from 'node:readline';
import { say } from '../src/cli/terminal.js';
import { onCores, type Usage, usageOfFamily } from './measure.js';
import { WEIR } from './weir.js';

export interface LogLine {
  readonly level: string;
  readonly msg: string;
  readonly time: string;
  readonly task?: string;
  readonly url?: string;
  readonly replayedRecords: number;
  readonly millis: number;
}

/** A command of Weir's that runs until it is stopped. */
export class WeirProcess {
  readonly lines: LogLine[] = [];
  private readonly child: ChildProcess;

  constructor(args: readonly string[], cwd: string, cores?: string) {
    const [command, ...rest] =
      cores === undefined ? [...WEIR, ...args] : onCores(cores, [...WEIR, ...args]);
    const child = spawn(command, rest, { cwd, stdio: ['ignore', 'ignore', 'pipe'] });
    this.child = child;
    readline.createInterface(child.stderr).on('line', (text) => {
      const line = text.startsWith('{') ? (JSON.parse(text) as LogLine) : undefined;
      if (line) this.lines.push(line);
      if (!line || line.level === 'error') say(text);
    });
  }

  get usage(): Usage {
    return usageOfFamily(this.child.pid ?? 0);
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    if (this.child.kill(signal)) await once(this.child, 'exit');
  }
}
