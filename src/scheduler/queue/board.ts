/**
 * What the supervisor and the workers keep in Redis beside the queue. None of it has to survive: the
 * supervisor posts the wanted tasks again, and workers their presence.
 */
import os from 'node:os';
import type { Redis } from 'ioredis';
import { taskId } from '../../catalog/deployment.js';
import { WeirError } from '../../errors.js';
import { QUEUE_LOCK_MS, REPORTS_KEPT_MAX } from '../../limits.js';
import { shortHash } from '../../plan/topics.js';
import type { TaskSpec } from '../../task/spec.js';
import type { TaskReport, WorkerUsage } from '../../telemetry/reports.js';
import { FORMAT_VERSIONS, refuseNewerFormat } from '../../versions.js';

export const QUEUE_NAME = 'tasks';

export function keyPrefix(prefix: string): string {
  return `${prefix}weir`;
}

/** BullMQ keeps the old data when an id is added again, so another spec has another id. */
export function jobIdOf(spec: TaskSpec): string {
  return `${taskId(spec)}.${shortHash(JSON.stringify(spec))}`;
}

/** A process id alone is not enough, since workers run on many machines. */
export function workerName(pid: number | undefined, tag: string): string {
  return `${os.hostname()}-${String(pid)}-${tag}`;
}

export interface Wanted {
  /** New with every posting. Workers then report all their tasks afresh. */
  readonly edition: string;
  readonly tasks: readonly TaskSpec[];
}

export interface Presence {
  readonly name: string;
  readonly slots: number;
  readonly usage: WorkerUsage;
  /** The jobs that it runs, and those of them whose lock it holds. */
  readonly running: readonly string[];
  readonly locked: readonly string[];
  /** By `stateName`. */
  readonly stored: readonly string[];
  readonly draining: boolean;
}

export interface PostedReport {
  readonly jobId: string;
  readonly report: TaskReport;
}

const REPORTS_PER_READ = 5000;

export class Board {
  private readonly prefix: string;
  private known?: Wanted;

  constructor(
    private readonly redis: Redis,
    prefix: string,
  ) {
    this.prefix = keyPrefix(prefix);
  }

  private key(...parts: string[]): string {
    return [this.prefix, ...parts].join(':');
  }

  private async atOnce(commands: (string | number)[][]): Promise<void> {
    const results = await this.redis.multi(commands).exec();
    if (!results) throw new WeirError('A transaction was not carried out.');
    for (const [error] of results) if (error) throw error;
  }

  async postWanted({ edition, tasks }: Wanted): Promise<void> {
    await this.redis.hset(this.key('wanted'), {
      version: FORMAT_VERSIONS.queue,
      edition,
      tasks: JSON.stringify(tasks),
    });
  }

  /** False while a supervisor that started later is at work, so that two never undo each other's postings. */
  async lead(startedAt: number): Promise<boolean> {
    const key = this.key('supervisor');
    if (Number(await this.redis.get(key)) > startedAt) return false;
    await this.redis.set(key, startedAt, 'PX', QUEUE_LOCK_MS);
    return true;
  }

  edition(): Promise<string | null> {
    return this.redis.hget(this.key('wanted'), 'edition');
  }

  /** Undefined if no supervisor has posted since Redis last lost its data. */
  async wanted(): Promise<Wanted | undefined> {
    if (this.known && this.known.edition === (await this.edition())) return this.known;
    const [version, edition, tasks] = await this.redis.hmget(
      this.key('wanted'),
      'version',
      'edition',
      'tasks',
    );
    refuseNewerFormat('queue', Number(version), 'The queue');
    return (this.known =
      edition && tasks ? { edition, tasks: JSON.parse(tasks) as TaskSpec[] } : undefined);
  }

  /** It lapses together with the worker's locks. */
  announce(presence: Presence): Promise<void> {
    return this.atOnce([
      ['set', this.key('worker', presence.name), JSON.stringify(presence), 'PX', QUEUE_LOCK_MS],
      ['sadd', this.key('workers'), presence.name],
    ]);
  }

  forget(name: string): Promise<void> {
    return this.atOnce([
      ['del', this.key('worker', name)],
      ['srem', this.key('workers'), name],
    ]);
  }

  async workers(): Promise<Presence[]> {
    const names = await this.redis.smembers(this.key('workers'));
    if (names.length === 0) return [];
    const found = await this.redis.mget(names.map((name) => this.key('worker', name)));
    const lapsed = names.filter((_, index) => found[index] === null);
    if (lapsed.length > 0) await this.redis.srem(this.key('workers'), lapsed);
    return found.flatMap((text) => (text === null ? [] : (JSON.parse(text) as Presence)));
  }

  postReports(reports: readonly PostedReport[]): Promise<void> {
    const stream = this.key('reports');
    return this.atOnce(
      reports.map((each) => [
        'xadd',
        stream,
        'MAXLEN',
        '~',
        REPORTS_KEPT_MAX,
        '*',
        'report',
        JSON.stringify(each),
      ]),
    );
  }

  /** Removes what it gives, so that no position has to outlive a restart of Redis. */
  async takeReports(): Promise<PostedReport[]> {
    const stream = this.key('reports');
    const entries = await this.redis.xrange(stream, '-', '+', 'COUNT', REPORTS_PER_READ);
    if (entries.length > 0) await this.redis.xdel(stream, ...entries.map(([id]) => id));
    return entries.map(([, [, text]]) => JSON.parse(text) as PostedReport);
  }

  async dropReports(): Promise<void> {
    await this.redis.del(this.key('reports'));
  }
}
