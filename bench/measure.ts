/** Runs a command with all its processes on given cores, and watches what they use. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { WeirError } from '../src/errors.js';

const SAMPLE_INTERVAL_MS = 50;
const ERROR_LENGTH_MAX = 4000;

export const CAN_PIN = spawnSync('taskset', ['-c', '0', 'true']).status === 0;

export interface Usage {
  /** Resident now. */
  readonly bytes: number;
  /** The sum of each process's own peak. Zero where there is no /proc. */
  readonly peakBytes: number;
  readonly cpuSeconds: number;
}

export interface Measured extends Omit<Usage, 'bytes'> {
  readonly seconds: number;
  readonly output: string;
  /** How long the second core, which is the broker's, was busy meanwhile. */
  readonly brokerSeconds: number;
}

function readProc(pid: number | '', name: string): string {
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

/** Clock ticks of /proc, which are the same on every Linux. */
const TICKS_PER_SECOND = 100;

function usageOf(pid: number): Usage | undefined {
  const kib = /VmHWM:\s*(\d+)[^]*VmRSS:\s*(\d+)/.exec(readProc(pid, 'status'));
  const [user, system] = readProc(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ')
    .slice(11, 13)
    .map(Number);
  return kib && user >= 0
    ? {
        peakBytes: 1024 * Number(kib[1]),
        bytes: 1024 * Number(kib[2]),
        cpuSeconds: (user + system) / TICKS_PER_SECOND,
      }
    : undefined;
}

function secondCoreSeconds(): number {
  const times = /^cpu1 (.*)/m.exec(readProc('', 'stat'))?.[1].split(' ').map(Number);
  if (!times) return 0;
  const [user, nice, system, , , interrupts, softInterrupts] = times;
  return (user + nice + system + interrupts + softInterrupts) / TICKS_PER_SECOND;
}

function sumOf(usages: readonly Usage[]): Usage {
  const total = (part: keyof Usage): number => usages.reduce((sum, usage) => sum + usage[part], 0);
  return { bytes: total('bytes'), peakBytes: total('peakBytes'), cpuSeconds: total('cpuSeconds') };
}

export function usageOfFamily(pid: number): Usage {
  return sumOf(familyOf(pid).flatMap((member) => usageOf(member) ?? []));
}

/** `cores` is a list such as `0,1`. */
export function onCores(cores: string, command: readonly string[]): string[] {
  return CAN_PIN ? ['taskset', '-c', cores, ...command] : [...command];
}

export function holdThisProcessTo(cores: string): void {
  if (CAN_PIN) spawnSync('taskset', ['-a', '-p', '-c', cores, String(process.pid)]);
}

export async function measure(
  args: readonly string[],
  cwd: string,
  cores = '0',
): Promise<Measured> {
  const [command, ...rest] = onCores(cores, args);
  const brokerBefore = secondCoreSeconds();
  const began = performance.now();
  const child = spawn(command, rest, { cwd, stdio: ['ignore', 'pipe', 'pipe'] });
  const streams = { output: '', errors: '' };
  child.stdout.on('data', (chunk: Buffer) => (streams.output += chunk.toString()));
  child.stderr.on('data', (chunk: Buffer) => (streams.errors += chunk.toString()));

  const usages = new Map<number, Usage>();
  const sampler = setInterval(() => {
    for (const pid of familyOf(child.pid ?? 0)) {
      const usage = usageOf(pid);
      if (usage) usages.set(pid, usage);
    }
  }, SAMPLE_INTERVAL_MS);
  const [code] = (await once(child, 'close')) as [number | null];
  clearInterval(sampler);
  if (code !== 0)
    throw new WeirError(`${args[0]} failed: ${streams.errors.slice(-ERROR_LENGTH_MAX)}`);
  return {
    ...sumOf([...usages.values()]),
    seconds: (performance.now() - began) / 1000,
    output: streams.output,
    brokerSeconds: secondCoreSeconds() - brokerBefore,
  };
}
