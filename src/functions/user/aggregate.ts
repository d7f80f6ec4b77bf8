/** A user's aggregate as a reducer. Its accumulator stays a live object until it has to be stored. */
import v8 from 'node:v8';
import { ValueError } from '../../errors.js';
import { ACCUMULATOR_BYTES_MAX } from '../../limits.js';
import { Opaque } from '../../values/binary.js';
import type { Value } from '../../values/value.js';
import type { Reducer } from '../reducers/reducer.js';
import { describeThrown } from './module.js';

export interface AggregateCode {
  readonly name: string;
  run(method: string, args: unknown[]): unknown;
  /** Runs users' code, and throws ValueError for whatever goes wrong there. */
  invoke<T>(work: () => T): T;
  toArguments(values: readonly Value[]): unknown[];
  toResult(given: unknown): Value;
}

/** One row's arguments and weight. Where rows cannot be merged before a shuffle, this crosses it in a state's place. */
export type PendingRow = readonly [args: Value, weight: number];

/** Rows that are remembered for an undo. After that many, the accumulator is serialised instead. */
const RECENT_ROWS_MAX = 1024;

type Stored = [accumulator: object | undefined, fault?: string];

class Live extends Opaque {
  /** Made from `base` and `recent` when it is needed. */
  accumulator?: object;
  /** Why it has no result. That stays so, since the accumulator can no longer be trusted. */
  fault?: string;
  recent: PendingRow[] = [];

  constructor(
    private readonly name: string,
    /** As it was before the recent rows. Undefined if it was empty. */
    public base?: Uint8Array,
  ) {
    super();
  }

  override bytes(): Uint8Array {
    return this.base && this.recent.length === 0 ? this.base : this.store();
  }

  store(): Uint8Array {
    this.recent = [];
    try {
      this.base = v8.serialize(
        (this.fault === undefined ? [this.accumulator] : [undefined, this.fault]) satisfies Stored,
      );
      if (this.base.length <= ACCUMULATOR_BYTES_MAX) return this.base;
      this.fault = `the accumulator of ${this.name} grew beyond ${ACCUMULATOR_BYTES_MAX} bytes`;
    } catch (thrown) {
      this.fault = `the accumulator of ${this.name} cannot be stored: ${describeThrown(thrown)}`;
    }
    return this.store();
  }
}

const asValue = (live: Live): Value => live as unknown as Value;

/** Serialising drops an object's class. It gets that of the object in the same place of the model. */
function restoreClasses(value: unknown, model: unknown, seen = new Set<unknown>()): void {
  if (typeof value !== 'object' || typeof model !== 'object' || !value || !model) return;
  const isPlain = Object.getPrototypeOf(value) === Object.prototype;
  if (seen.has(value) || (seen.size > 0 && !isPlain && !Array.isArray(value))) return;
  if (isPlain || seen.size === 0)
    Object.setPrototypeOf(value, Object.getPrototypeOf(model) as object | null);
  seen.add(value);
  for (const [name, part] of Object.entries(model))
    restoreClasses(Reflect.get(value, name), part, seen);
}

export class UserAggregate implements Reducer {
  /** An empty accumulator, which shows the classes of its parts. */
  private model?: object;

  constructor(private readonly code: AggregateCode) {}

  /** If the function throws, so does this, and the state is as it was. */
  add(state: Value, args: Value, weight: number): Value {
    const live = this.revive(state);
    if (live.recent.length >= RECENT_ROWS_MAX) live.store();
    if (live.fault !== undefined) return asValue(live);
    if (weight < 0) {
      // A row that the function refused when it came was never counted. Any other must go, or the result is wrong.
      this.apply(this.create(), [args, 1]);
      return this.orFail(live, () => this.applyRemembered(live, [args, weight]));
    }
    try {
      this.applyRemembered(live, [args, weight]);
    } catch (error) {
      if (error instanceof ValueError) this.undo(asValue(live));
      throw error;
    }
    return asValue(live);
  }

  /** For a value whose row is no longer at hand, so that a fault can only be the group's. */
  addOrFail(state: Value, args: Value, weight: number): Value {
    const live = this.revive(state);
    return this.orFail(live, () => this.add(asValue(live), args, weight));
  }

  /** Takes back the last `add`. The function may have changed the accumulator before it threw, so that is made again. */
  undo(state: Value): void {
    const live = this.revive(state);
    if (!live.recent.pop()) return;
    this.orFail(live, () => {
      this.load(live);
      for (const row of live.recent) this.apply(live.accumulator as object, row);
    });
  }

  merge(state: Value, other: Value): Value {
    if (Array.isArray(other)) return this.add(state, ...(other as unknown as PendingRow));
    const copy = this.revive(this.copy(other));
    if (state === null) return asValue(copy);
    const live = this.revive(state);
    live.fault ??= copy.fault;
    this.orFail(
      live,
      () =>
        live.fault ??
        this.code.invoke(() => this.code.run('merge', [live.accumulator, [copy.accumulator]])),
    );
    live.store();
    return asValue(live);
  }

  copy(state: Value): Value {
    const live = state as unknown;
    return live instanceof Live ? live.bytes() : state;
  }

  finish(state: Value): Value {
    const { code } = this;
    const { accumulator, fault } = this.revive(state);
    if (fault !== undefined) throw new ValueError(fault);
    return code.invoke(() => code.toResult(code.run('getValue', [accumulator])));
  }

  private revive(state: Value): Live {
    if ((state as unknown) instanceof Live) return state as unknown as Live;
    const live = new Live(this.code.name, (state ?? undefined) as Uint8Array | undefined);
    this.orFail(live, () => this.load(live));
    return live;
  }

  private load(live: Live): void {
    // Typed arrays come back as views of the bytes, and others share those.
    const [accumulator, fault] = live.base
      ? (v8.deserialize(Buffer.from(live.base)) as Stored)
      : [];
    live.fault = fault;
    live.accumulator = accumulator ?? this.create();
    if (accumulator) restoreClasses(accumulator, (this.model ??= this.create()));
  }

  private create(): object {
    return this.code.invoke(() => {
      const accumulator = this.code.run('createAccumulator', []);
      if (typeof accumulator === 'object' && accumulator !== null) return accumulator;
      throw new Error(
        'createAccumulator must return an object, since the other methods change it in place',
      );
    });
  }

  private applyRemembered(live: Live, row: PendingRow): void {
    live.recent.push(row);
    this.apply(live.accumulator as object, row);
  }

  private apply(accumulator: object, [args, weight]: PendingRow): void {
    const { code } = this;
    code.invoke(() =>
      code.run(weight > 0 ? 'accumulate' : 'retract', [
        accumulator,
        ...code.toArguments(args as Value[]),
      ]),
    );
  }

  private orFail(live: Live, work: () => unknown): Value {
    try {
      work();
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      live.fault = error.message;
      live.store();
    }
    return asValue(live);
  }
}
