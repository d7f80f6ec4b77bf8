/** Runs a SELECT once, on the ordinary operators, over the data that is there when it starts. */
import { setImmediate } from 'node:timers/promises';
import type { Catalog } from '../catalog/catalog.js';
import { buildPipeline } from '../codegen/pipeline.js';
import { WeirError } from '../errors.js';
import { CACHE_BYTES } from '../limits.js';
import type { Log } from '../log/log.js';
import { Change, NO_TIME, type Reject } from '../operators/operator.js';
import { type SnapshotSteps, stepsOfSnapshot } from '../plan/cut.js';
import { explainSnapshot } from '../plan/explain.js';
import { type Plan, scanOf } from '../plan/logical.js';
import type { Relation } from '../plan/relation.js';
import { StateFile } from '../state/state-file.js';
import { Store } from '../state/store.js';
import type { Row } from '../values/value.js';
import { pushDown, type PushedDown } from './push-down.js';
import { readTopic, readView, type RowConsumer } from './snapshot-sources.js';
import { View } from './view.js';

export interface QueryContext {
  readonly log: Log;
  readonly catalog: Catalog;
  readonly viewFolder: string;
  /** Takes what the user should know about a result. */
  notice(message: string): void;
}

export class Snapshot {
  private readonly relation?: Relation;
  private readonly pushed?: PushedDown;
  private readonly physical: SnapshotSteps;
  private skipped = 0;
  private firstSkipped?: Reject;

  constructor(
    plan: Plan,
    private readonly context: QueryContext,
  ) {
    this.relation = scanOf(plan)?.relation;
    if (this.relation?.kind === 'view') this.pushed = pushDown(plan, this.relation);
    this.physical = stepsOfSnapshot(this.pushed?.plan ?? plan);
  }

  explain(): string[] {
    return explainSnapshot(this.physical, this.pushed?.notes ?? []);
  }

  /** Reads on only as the caller takes rows, and holds in memory no more than the cache. */
  async *rows(signal?: AbortSignal): AsyncGenerator<Row[]> {
    const store = new Store(new StateFile(''), () => CACHE_BYTES);
    try {
      const ready: Row[] = [];
      const output = {
        apply: (changes: Change[]): void => void ready.push(...changes.map(({ row }) => row)),
      };
      const context = {
        tables: store,
        sourcePartitions: Infinity,
        reject: this.reject,
        purged: () => {},
      };
      const pipeline = buildPipeline(this.physical.steps, context, output);
      const source = this.read({ emit: pipeline.apply, reject: this.reject }, signal);
      try {
        for (let done = false; !done && !pipeline.satisfied;) {
          signal?.throwIfAborted();
          if ((await source.next()).done) done = pipeline.advance(Infinity);
          store.spill();
          if (ready.length > 0) yield ready.splice(0);
          await setImmediate();
        }
      } finally {
        await source.return(undefined);
      }
      this.reportSkipped();
    } finally {
      store.close();
    }
  }

  private async *read(consumer: RowConsumer, signal?: AbortSignal): AsyncGenerator<void, void> {
    const { relation, pushed } = this;
    const { log, catalog, viewFolder } = this.context;
    const { source, columns } = this.physical;
    if (!relation || !source) return consumer.emit([new Change([], 1, NO_TIME)]);

    const writer =
      relation.processor === undefined ? undefined : catalog.deployment(relation.processor);
    if (relation.processor !== undefined && !writer) {
      return this.context.notice(
        `${relation.name} is not deployed yet, so it has no rows. \`weir run\` deploys it.`,
      );
    }
    if (!pushed || !writer) return yield* readTopic(log, source, writer, consumer, signal);
    const view = new View(log, viewFolder, writer);
    let failure: unknown;
    try {
      yield* readView(view, pushed.query, source, columns, consumer, signal);
    } catch (error) {
      throw (failure = error);
    } finally {
      view.close(failure);
    }
    if (view.unreadable > 0)
      this.context.notice(
        `Skipped ${view.unreadable} records on the view's topic that are not its rows.`,
      );
  }

  /** A record that cannot be read is skipped, as a processor would. An error in the query ends it. */
  private readonly reject = (reject: Reject): void => {
    if (reject.reason === 'error') {
      throw new WeirError(
        `The query failed: ${reject.error}${reject.row === '{}' ? '' : `, for ${String(reject.row).slice(0, 200)}`}${placeOf(reject)}.`,
      );
    }
    if (reject.reason === 'unreadable' && this.physical.source?.onUnreadable === 'IGNORE') return;
    this.skipped++;
    this.firstSkipped ??= reject;
  };

  private reportSkipped(): void {
    const first = this.firstSkipped;
    if (!first) return;
    const count = this.skipped === 1 ? '1 record' : `${this.skipped} records`;
    this.context.notice(
      `Skipped ${count}. The first was ${first.reason}${placeOf(first)}: ${first.error}.`,
    );
  }
}

function placeOf({ partition, offset }: Reject): string {
  return offset < 0 ? '' : ` (partition ${partition}, offset ${offset})`;
}
