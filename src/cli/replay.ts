import type { Deployment } from '../catalog/deployment.js';
import { counted } from '../errors.js';
import { recordsOf } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { readRange } from '../log/read-range.js';
import { REJECTS_TOPIC } from '../plan/topics.js';
import { submit } from '../supervisor/client.js';
import { proposeOnly } from '../supervisor/proposal.js';
import { storedRejectOf } from '../task/reject-replay.js';
import { checkRejectVersions } from '../task/rejects.js';
import { REJECT_REASONS, type RejectReason } from '../telemetry/reports.js';
import { withConnection } from './connection.js';
import type { CommonOptions } from './options.js';
import { requireProcessor } from './status.js';
import { say } from './terminal.js';

export interface ReplayOptions extends CommonOptions {
  readonly reason?: readonly RejectReason[];
}

/** Time never goes back, so a late row would be late again unless the query has changed. */
const USUAL_REASONS = REJECT_REASONS.filter((reason) => reason !== 'late');

interface Tally {
  due: number;
  unfit: number;
  /** Of the reasons that were not asked for. */
  other: number;
}

async function tally(
  log: Log,
  { incarnation, replays = {} }: Deployment,
  reasons: readonly RejectReason[],
  until: number,
): Promise<Tally> {
  const found = { due: 0, unfit: 0, other: 0 };
  for await (const { batches, from, next } of readRange(
    log,
    { topic: REJECTS_TOPIC, partition: 0, offset: 0 },
    until,
  )) {
    checkRejectVersions(batches);
    for (const record of recordsOf(batches, from, next)) {
      const reject = storedRejectOf(record, (tag) => tag.startsWith(`${incarnation}/`));
      if (!reject || record.offset < (replays[reject.reason] ?? 0)) continue;
      found[!reasons.includes(reject.reason) ? 'other' : reject.replayable ? 'due' : 'unfit']++;
    }
  }
  return found;
}

export function replay(name: string, options: ReplayOptions): Promise<void> {
  const { reason: reasons = USUAL_REASONS } = options;
  return withConnection(options, 'read', async (connection) => {
    const { log, catalog } = connection;
    let found: Tally = { due: 0, unfit: 0, other: 0 };
    await submit(connection, async () => {
      const deployment = requireProcessor(name, catalog);
      const [{ end: until }] = await log.bounds(REJECTS_TOPIC);
      found = await tally(log, deployment, reasons, until);
      const change = { kind: 'replay', name: deployment.name, reasons, until } as const;
      return found.due > 0 ? proposeOnly(catalog, { changes: [change] }) : undefined;
    });
    const runs =
      catalog.supervisor?.hasEnded === false && catalog.deployment(name)?.state === 'active';
    say(
      found.due > 0
        ? `${name} takes ${counted(found.due, 'rejected record')} again${runs ? '' : ' when it next runs'}.`
        : `${name} has no rejected record to take again.`,
    );
    if (found.unfit > 0)
      say(
        `Left out ${counted(found.unfit, 'record')} whose \`replayable\` is false in sys.rejects: such a record was cut, is a table's, or has counted in part.`,
      );
    if (found.other > 0)
      say(
        `Left out ${counted(found.other, 'record')} with another reason, which --reason can name.`,
      );
  });
}
