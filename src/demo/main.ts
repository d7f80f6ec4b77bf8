/** `npm start`: `weir run` on the example project, with its input replayed and one result shown. */
import { Command } from 'commander';
import { addCommonOptions, DEFAULT_PROJECT } from '../cli/options.js';
import { readProject } from '../cli/project.js';
import { addServiceOptions, type ServiceFlags, serviceOptionsOf } from '../cli/run-options.js';
import { runService } from '../cli/service.js';
import { settingsOf } from '../cli/settings.js';
import { runToExit, say, stopSignal } from '../cli/terminal.js';
import { replayFlights } from './replay.js';
import { tail } from './tail.js';

const SHOWN = 'network_days';

function guide(url: string): string {
  return `
Replaying US flights through ${DEFAULT_PROJECT}/. Each row below is one day's window, as it closes.
In another terminal, try:

  npx weir sql "SELECT * FROM routes ORDER BY flights DESC LIMIT 5"
  npx weir sql "SELECT * FROM airport_weeks WHERE origin = 'ORD' ORDER BY week_ending"
  npx weir sql "EXPLAIN SELECT * FROM routes WHERE origin = 'LAX' AND destination = 'LAS'"
  curl ${url}/metrics

Then add a .sql file of your own to ${DEFAULT_PROJECT}/. Ctrl-C stops, and \`npm start\` carries on.
`;
}

const start = addServiceOptions(addCommonOptions(new Command('npm start --'))).action(
  async (flags: ServiceFlags) => {
    const signal = stopSignal();
    await runService({
      ...serviceOptionsOf(flags, 'continuous'),
      files: await readProject(DEFAULT_PROJECT),
      settings: await settingsOf({ ...flags, logLevel: flags.logLevel ?? 'warn' }),
      signal,
      async companion(log, catalog, url = '', stopping) {
        const shown = catalog.active.find(({ name }) => name === SHOWN)?.plan.sinks[0];
        const hasFlights = catalog.relations.some(({ topic }) => topic === 'flights');
        say(
          shown && hasFlights
            ? guide(url)
            : `Running ${DEFAULT_PROJECT}/. Metrics are at ${url}/metrics.`,
        );
        await Promise.all([
          shown && tail(log, shown, stopping),
          hasFlights && replayFlights(log, stopping),
        ]);
      },
    });
  },
);

await runToExit(() => start.parseAsync());
