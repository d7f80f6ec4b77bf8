/** The catalog has one writer at a time, and each fences the one before. */
import { randomUUID } from 'node:crypto';
import os from 'node:os';
import { WeirError } from '../errors.js';
import { bytesOf } from '../log/batch.js';
import { FencedError, type Log } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { CATALOG_TOPIC } from '../plan/topics.js';
import { foldName } from '../values/names.js';
import { FORMAT_VERSIONS } from '../versions.js';
import { Catalog, type CatalogChange, ONLY } from './catalog.js';

const WRITER_ID = 'weir.supervisor';

export class SupersededError extends WeirError {}

export class CatalogWriter {
  /** Undefined after a failed commit. */
  private outbox?: Outbox;

  private constructor(
    private readonly log: Log,
    readonly catalog: Catalog,
    /** Only a supervisor has one. */
    readonly id?: string,
  ) {}

  /** Takes over as the supervisor. It fences any earlier one before it reads. */
  static async open(log: Log, catalog = new Catalog(log)): Promise<CatalogWriter> {
    const writer = await CatalogWriter.fence(log, catalog, randomUUID());
    await writer.announce(false);
    return writer;
  }

  /** For a command that has found no supervisor. One that runs after all goes on, and follows the change. */
  static borrow(log: Log, catalog: Catalog): Promise<CatalogWriter> {
    return CatalogWriter.fence(log, catalog);
  }

  static async prepare(log: Log): Promise<void> {
    await log.ensureTopic({ name: CATALOG_TOPIC, partitions: 1, compact: true, internal: true });
  }

  private static async fence(log: Log, catalog: Catalog, id?: string): Promise<CatalogWriter> {
    await CatalogWriter.prepare(log);
    const writer = new CatalogWriter(log, catalog, id);
    writer.outbox = new Outbox(await log.openWriter(WRITER_ID));
    await catalog.refresh();
    return writer;
  }

  /** So that no command waits for its answer. */
  async resign(): Promise<void> {
    await this.confirm();
    await this.announce(true);
  }

  private announce(hasEnded: boolean): Promise<void> {
    const value = { id: this.id ?? '', host: os.hostname(), pid: process.pid, hasEnded };
    return this.commit([{ kind: 'supervisor', name: ONLY, value }]);
  }

  /** Throws if another supervisor has taken over, which has already fenced this one. */
  async confirm(): Promise<void> {
    await this.catalog.refresh();
    const current = this.catalog.supervisor;
    if (!current || current.id === (this.id ?? current.id)) return;
    throw new SupersededError(
      `Another supervisor (process ${current.pid} on ${current.host}) has taken over.`,
      'To run both, give each its own --prefix.',
    );
  }

  /** From here on, the next commit fails unless the catalog is still as it is now. */
  async ready(): Promise<void> {
    await this.write(() => this.catalog.refresh());
  }

  /** Whether nobody has fenced it so far. Only a commit can tell, so it writes one that changes nothing. */
  async isCurrent(): Promise<boolean> {
    try {
      await this.ready();
      await this.commit([{ kind: 'chores', name: ONLY, value: this.catalog.chores }]);
      return true;
    } catch (error) {
      if (error instanceof FencedError) return false;
      throw error;
    }
  }

  /** All or nothing. */
  async commit(changes: readonly CatalogChange[]): Promise<void> {
    if (changes.length === 0) return;
    await this.write(async (outbox) => {
      for (const { kind, name, value } of changes) {
        const stored = value
          ? bytesOf(JSON.stringify({ version: FORMAT_VERSIONS.catalog, value }))
          : null;
        outbox.to(CATALOG_TOPIC, 0).add(Date.now(), bytesOf(`${kind}/${foldName(name)}`), stored);
      }
      await outbox.commit();
    });
    await this.catalog.refresh();
  }

  /** For records of any topic that must not be written once another has the catalog. */
  async write(work: (outbox: Outbox) => Promise<void>): Promise<void> {
    const outbox = this.outbox ?? (await this.reopen());
    this.outbox = undefined;
    await work(outbox);
    this.outbox = outbox;
  }

  /** It confirms before, so as not to fence a successor, and after, in case one came just then. */
  private async reopen(): Promise<Outbox> {
    await this.confirm();
    const outbox = new Outbox(await this.log.openWriter(WRITER_ID));
    await this.confirm();
    return outbox;
  }
}
