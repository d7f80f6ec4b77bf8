import { STEP_ENTRIES } from '../../limits.js';
import type { Stateful, Ttl } from '../../plan/stages.js';
import { keyAfter, ROW_CODEC, type StateTable } from '../../state/table.js';
import { type Key, KEY_END } from '../../values/key.js';
import type { Row } from '../../values/value.js';
import { NO_TIME, type OperatorContext } from '../operator.js';
import { Deadlines, type Expire } from './deadlines.js';

/** What it needs of the table whose keys expire. */
type Keys = Pick<StateTable<unknown>, 'scan' | 'delete'>;

/** `state.ttl.millis` for the keys of one operator. What expires is forgotten, not retracted. */
export class Expiry {
  /** When each key was last touched, so that another length holds for all at once. */
  private readonly touches: Deadlines;
  /** For a TTL that came after the state did: the key from which the older ones are yet to be touched. */
  private readonly enrolment?: StateTable<Row>;
  private watermark = NO_TIME;

  private constructor(
    table: string,
    private readonly ttl: Ttl,
    private readonly context: OperatorContext,
    private readonly keys: Keys,
  ) {
    const name = `${table}.ttl${ttl.since ?? ''}`;
    this.touches = new Deadlines(context, name);
    if (ttl.since !== undefined)
      this.enrolment = context.tables.table(`${name}.enrolment`, ROW_CODEC);
  }

  static of({ table, ttl }: Stateful, context: OperatorContext, keys: Keys): Expiry | undefined {
    return ttl && new Expiry(table, ttl, context, keys);
  }

  private get now(): number {
    return this.ttl.clock === 'wall' ? this.context.now() : this.watermark;
  }

  /** The key has had a row with this event time. */
  touch(key: Key, time: number): void {
    const at = this.ttl.clock === 'wall' ? this.now : Math.max(time, this.now);
    this.touches.extend(key, Math.min(at, Number.MAX_SAFE_INTEGER));
  }

  forget(key: Key): void {
    this.touches.clear(key);
  }

  /** For keys that each are one entry of the table. Says whether that was all. */
  deleteExpired(watermark: number): boolean {
    return this.advance(watermark, (key) => {
      this.keys.delete(key);
      return true;
    });
  }

  advance(watermark: number, remove: Expire): boolean {
    this.watermark = watermark;
    if (!this.enrolSome()) return false;
    return this.touches.pass(this.now - this.ttl.millis, (key, budget) => {
      const isGone = remove(key, budget);
      if (isGone) this.context.purged(1);
      return isGone;
    });
  }

  /** Says whether that was all for now. */
  private enrolSome(): boolean {
    const { enrolment } = this;
    const [from] = (enrolment?.get('') ?? ['']) as [Key];
    if (!enrolment || from === KEY_END || this.now === NO_TIME) return true;
    const page = this.keys.scan(from, KEY_END, STEP_ENTRIES);
    for (const [key] of page) this.touch(key, NO_TIME);
    const isLast = page.length < STEP_ENTRIES;
    enrolment.put('', [isLast ? KEY_END : keyAfter(page[page.length - 1][0])]);
    return isLast;
  }
}
