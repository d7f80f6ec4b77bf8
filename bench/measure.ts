/** Runs a command with all its processes on one core, and watches what they use. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';

const SAMPLE_INTERVAL_MS = 50;

export const CAN_PIN = spawnSync('taskset', ['-c', '0', 'true']).status === 0;

export interface Measured {
  readonly seconds: number;
  /** The sum of each process's own peak. Zero where there is no /proc. */
  readonly peakBytes: number;
  readonly output: string;
}

function readProc(pid: number, name: string): string {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

function familyOf(pid: number): number[] {
  const children = readProc(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);
  return [pid, ...children.flatMap(familyOf)];
}

export async function measure(args: readonly string[], cwd: string): Promise<Measured> {
  const [command, ...rest] = [
    ...(CAN_PIN ? ['taskset', '-c', '0'] : []),
    process.execPath,
    ...args,
  ];
  const began = performance.now();
  const child = spawn(command, rest, { cwd, stdio: ['ignore', 'pipe', 'pipe'] });
  const streams = { output: '', errors: '' };
  child.stdout.on('data', (chunk: Buffer) => (streams.output += chunk.toString()));
  child.stderr.on('data', (chunk: Buffer) => (streams.errors += chunk.toString()));

  const peaks = new Map<number, number>();
  const sampler = setInterval(() => {
    for (const pid of familyOf(child.pid ?? 0)) {
      const kib = /VmHWM:\s*(\d+)/.exec(readProc(pid, 'status'))?.[1];
      if (kib) peaks.set(pid, 1024 * Number(kib));
    }
  }, SAMPLE_INTERVAL_MS);
  const [code] = (await once(child, 'close')) as [number | null];
  clearInterval(sampler);
  if (code !== 0) throw new Error(`${args.join(' ')} failed: ${streams.errors}`);
  const peakBytes = [...peaks.values()].reduce((sum, bytes) => sum + bytes, 0);
  return { seconds: (performance.now() - began) / 1000, peakBytes, output: streams.output };
}
