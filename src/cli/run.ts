import { counted, WeirError } from '../errors.js';
import type { ProcessorOutcome } from '../supervisor/supervisor.js';
import type { RunMode } from '../supervisor/task-specs.js';
import { REJECT_REASONS, rejectsIn } from '../telemetry/reports.js';
import { DEFAULT_PROJECT } from './options.js';
import { settingsOf } from './settings.js';
import { readProject } from './project.js';
import { type ServiceFlags, serviceOptionsOf } from './run-options.js';
import { runService } from './service.js';
import { print, stopSignal } from './terminal.js';
import { TextTable } from './text-table.js';
import { fingerprintOf } from './watch.js';

export interface RunOptions extends ServiceFlags {
  readonly once?: boolean;
  readonly final?: boolean;
  readonly watch?: boolean;
  readonly deploy: boolean;
}

export async function run(given: string | undefined, options: RunOptions): Promise<void> {
  if (given !== undefined && !options.deploy)
    throw new WeirError('--no-deploy reads no files, so it takes no folder.');
  const folder = given ?? DEFAULT_PROJECT;
  const signal = stopSignal();
  const mode: RunMode = options.final ? 'final' : options.once ? 'once' : 'continuous';
  const outcomes = await runService({
    ...serviceOptionsOf(options, mode),
    watch: options.watch ? { folder, fingerprint: fingerprintOf(folder) } : undefined,
    files: options.deploy ? await readProject(folder) : undefined,
    settings: await settingsOf(options),
    signal,
  });
  if (mode === 'continuous') return;

  await print(summaryOf(outcomes));
  const failed = outcomes.filter(({ failure }) => failure !== undefined);
  if (failed.length > 0) {
    throw new WeirError(
      failed
        .map(({ name, failure }) => `The processor ${name} failed. ${String(failure)}`)
        .join('\n'),
    );
  }
  if (outcomes.some(({ done }) => !done)) {
    throw new WeirError(
      'The run was stopped before its end.',
      'Nothing is lost: run it again to go on.',
    );
  }
}

function summaryOf(outcomes: readonly ProcessorOutcome[]): string {
  const table = new TextTable([
    { name: 'processor' },
    ...['in', 'out', 'rejected'].map((name) => ({ name, alignRight: true })),
    { name: 'notes' },
  ]);
  const rows = outcomes.map(({ name, counts, failure }) => {
    const reasons = REJECT_REASONS.filter((reason) => counts[reason] > 0);

    const notes = reasons.map((reason) => `${counts[reason]} ${reason}`);
    if (counts.expiredOnArrival > 0)
      notes.push(`${counted(counts.expiredOnArrival, 'row')} already expired`);
    if (failure !== undefined) notes.push('failed');
    return [
      name,
      String(counts.recordsIn),
      String(counts.recordsOut),
      String(rejectsIn(counts)),
      notes.join(', '),
    ];
  });
  return table.format(rows).replace(/ +$/gm, '');
}
