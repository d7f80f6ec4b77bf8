/** What is deployed. It lives in a compacted topic, and the supervisor writes all of it but the functions that statements make. */
import { randomUUID } from 'node:crypto';
import os from 'node:os';
import { WeirError } from '../errors.js';
import type { FunctionSet, FunctionSource, UserFunction } from '../functions/user/definition.js';
import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { readRange } from '../log/read-range.js';
import type { Relation } from '../plan/relation.js';
import { sourcesOf } from '../plan/stages.js';
import { CATALOG_TOPIC } from '../plan/topics.js';
import { foldName } from '../values/names.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../versions.js';
import { type Deployment, type Outlet, outletsOf } from './deployment.js';

interface Entries {
  readonly relation: Relation;
  readonly processor: Deployment;
  readonly source: FunctionSource;
  /** Under its `functionId`. */
  readonly function: UserFunction;
  /** There is one, with the name `current`. It says who last took over the catalog. */
  readonly supervisor: { readonly id: string; readonly host: string; readonly pid: number };
}

const SUPERVISOR = 'current';

type Kind = keyof Entries;

/** With no value, it removes the entry. */
export type CatalogChange = { [K in Kind]: { kind: K; name: string; value?: Entries[K] } }[Kind];

export class Catalog {
  private readonly entries = {
    relation: new Map<string, Relation>(),
    processor: new Map<string, Deployment>(),
    source: new Map<string, FunctionSource>(),
    function: new Map<string, UserFunction>(),
    supervisor: new Map<string, Entries['supervisor']>(),
  };
  private offset = 0;
  private reading = Promise.resolve();

  constructor(private readonly log: Log) {}

  static async read(log: Log): Promise<Catalog> {
    const catalog = new Catalog(log);
    await catalog.refresh();
    return catalog;
  }

  /** It differs whenever any entry does. */
  get revision(): number {
    return this.offset;
  }

  get relations(): Relation[] {
    return [...this.entries.relation.values()];
  }

  get deployments(): Deployment[] {
    return [...this.entries.processor.values()];
  }

  get functions(): FunctionSet {
    return {
      sources: [...this.entries.source.values()],
      functions: [...this.entries.function.values()],
    };
  }

  get supervisor(): Entries['supervisor'] | undefined {
    return this.entries.supervisor.get(SUPERVISOR);
  }

  get active(): Deployment[] {
    return this.deployments.filter(({ state }) => state === 'active');
  }

  deployment(name: string): Deployment | undefined {
    return this.entries.processor.get(foldName(name));
  }

  writersOf(topic: string): Outlet[] {
    return this.active.flatMap(outletsOf).filter(({ sink }) => sink.topic === topic);
  }

  readersOf(topic: string): Deployment[] {
    return this.active.filter(({ plan }) =>
      sourcesOf(plan).some((source) => source.topic === topic),
    );
  }

  /** Those that read what this one writes. */
  dependantsOf({ plan }: Deployment): Deployment[] {
    return [...new Set(plan.sinks.flatMap(({ topic }) => this.readersOf(topic)))];
  }

  /** For a relation that AS SELECT defines, running or not. */
  outletOf({ name, processor }: Relation): Outlet | undefined {
    const deployment = processor === undefined ? undefined : this.deployment(processor);
    return (
      deployment &&
      outletsOf(deployment).find(
        ({ sink }) => sink.processor !== undefined && foldName(sink.name) === foldName(name),
      )
    );
  }

  /** Reads what has been committed since the last call. */
  refresh(): Promise<void> {
    const readOn = (): Promise<void> => this.readOn();
    return (this.reading = this.reading.then(readOn, readOn));
  }

  private async readOn(): Promise<void> {
    if (this.offset === 0 && !(await this.log.outline(CATALOG_TOPIC))) return;
    const changes: CatalogChange[] = [];
    let offset = this.offset;
    // An end may lie within a transaction, so it reads on until it stands at the end.
    for (let before = -1; offset > before;) {
      before = offset;
      for await (const stretch of readRange(this.log, {
        topic: CATALOG_TOPIC,
        partition: 0,
        offset,
      })) {
        for (const record of recordsOf(stretch.batches, stretch.from, stretch.next)) {
          changes.push(decodeChange(String(record.key()), record.value()));
        }
        offset = stretch.next;
      }
    }
    // All at once, so that nobody sees half of a deployment.
    for (const { kind, name, value } of changes) {
      const entries: Map<string, Entries[Kind]> = this.entries[kind];
      if (value) entries.set(name, value);
      else entries.delete(name);
    }
    this.offset = offset;
  }
}

function decodeChange(key: string, bytes: Buffer | null): CatalogChange {
  const slash = key.indexOf('/');
  const stored = bytes && (JSON.parse(bytes.toString()) as { version: number; value: unknown });
  refuseNewerFormat('catalog', stored?.version ?? 0, `The catalog's entry ${key}`);
  return {
    kind: key.slice(0, slash),
    name: key.slice(slash + 1),
    value: stored?.value,
  } as CatalogChange;
}

async function openOutbox(log: Log, writerId: string): Promise<Outbox> {
  await log.ensureTopic({ name: CATALOG_TOPIC, partitions: 1, compact: true, internal: true });
  return new Outbox(await log.openWriter(writerId));
}

async function commitChanges(outbox: Outbox, changes: readonly CatalogChange[]): Promise<void> {
  for (const { kind, name, value } of changes) {
    const stored = value
      ? bytesOf(JSON.stringify({ version: FORMAT_VERSIONS.catalog, value }))
      : null;
    outbox.to(CATALOG_TOPIC, 0).add(Date.now(), bytesOf(`${kind}/${foldName(name)}`), stored);
  }
  await outbox.commit();
}

/**
 * For CREATE and DROP of functions. Processors carry the code that they use, so the supervisor need not
 * know. Statements fence each other, and `decide` sees all that earlier ones did.
 */
export async function changeByStatement(
  log: Log,
  catalog: Catalog,
  decide: () => readonly CatalogChange[],
): Promise<void> {
  const outbox = await openOutbox(log, 'weir.statements');
  await catalog.refresh();
  await commitChanges(outbox, decide());
}

const WRITER_ID = 'weir.supervisor';

export class SupersededError extends WeirError {}

export class CatalogWriter {
  private readonly id = randomUUID();

  private constructor(
    private readonly log: Log,
    readonly catalog: Catalog,
    /** Undefined after a failed commit. */
    private outbox: Outbox | undefined,
  ) {}

  /** Fences any earlier supervisor before it reads. */
  static async open(log: Log): Promise<CatalogWriter> {
    const outbox = await openOutbox(log, WRITER_ID);
    const writer = new CatalogWriter(log, await Catalog.read(log), outbox);
    const value = { id: writer.id, host: os.hostname(), pid: process.pid };
    await writer.commit([{ kind: 'supervisor', name: SUPERVISOR, value }]);
    return writer;
  }

  /** Throws if another supervisor has taken over, which has already fenced this one. */
  async confirm(): Promise<void> {
    await this.catalog.refresh();
    const current = this.catalog.supervisor;
    if (!current || current.id === this.id) return;
    throw new SupersededError(
      `Another supervisor (process ${current.pid} on ${current.host}) has taken over.`,
      'To run both, give each its own --prefix.',
    );
  }

  /** All or nothing. */
  async commit(changes: readonly CatalogChange[]): Promise<void> {
    if (changes.length === 0) return;
    const outbox = this.outbox ?? (await this.reopen());
    this.outbox = undefined;
    await commitChanges(outbox, changes);
    this.outbox = outbox;
    await this.catalog.refresh();
  }

  /** It confirms before, so as not to fence a successor, and after, in case one came just then. */
  private async reopen(): Promise<Outbox> {
    await this.confirm();
    const outbox = new Outbox(await this.log.openWriter(WRITER_ID));
    await this.confirm();
    return outbox;
  }
}
