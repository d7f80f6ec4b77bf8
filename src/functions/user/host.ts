/** The users' functions of one task or snapshot. Each source is loaded, and each function opened, on first use. */
import assert from 'node:assert';
import { ValueError, WeirError } from '../../errors.js';
import { FUNCTION_START_MS } from '../../limits.js';
import { FunctionMeter } from '../../telemetry/function-meter.js';
import type { Value } from '../../values/value.js';
import { UserAggregate } from './aggregate.js';
import type { FunctionContext } from './api.js';
import { fromJavaScript, toJavaScript } from './convert.js';
import { functionId, type FunctionSet, type UserCall } from './definition.js';
import {
  describeThrown,
  type Exports,
  type Implementation,
  instantiate,
  loadModule,
  methodOf,
  scalarMethodOf,
  starting,
} from './module.js';
import { Watchdog } from './watchdog.js';

export class FunctionHost {
  readonly meter = new FunctionMeter();
  readonly watchdog: Watchdog;
  private readonly modules = new Map<string, Exports>();
  private readonly implementations = new Map<string, Implementation>();
  private readonly openings: Promise<void>[] = [];

  /** `owner` names the processor or the query. */
  constructor(
    private readonly set: FunctionSet,
    owner: string,
  ) {
    this.watchdog = new Watchdog(owner);
  }

  get isEmpty(): boolean {
    return this.set.functions.length === 0;
  }

  /** Waits for each `open` that returned a promise. */
  async opened(): Promise<void> {
    await Promise.all(this.openings.splice(0));
  }

  /** What it gives throws ValueError to set the row aside. */
  scalar(call: UserCall): (...args: Value[]) => Value {
    const implementation = this.implementation(call);
    const method = scalarMethodOf(implementation);
    if (!method)
      throw new WeirError(`The function ${call.name} no longer has an eval or evaluate method.`);
    const [toArguments, toResult] = [argumentsOf(call), resultOf(call)];
    return (...args) =>
      this.invoke(call.name, () => toResult(method.apply(implementation, toArguments(args))));
  }

  aggregate(call: UserCall): UserAggregate {
    const implementation = this.implementation(call);
    const run = (name: string, args: unknown[]): unknown => {
      const result = (methodOf(implementation, name) as (...values: unknown[]) => unknown).apply(
        implementation,
        args,
      );
      if (result instanceof Promise && name !== 'getValue') throw refusePromise(result);
      return result;
    };
    return new UserAggregate({
      name: call.name,
      run,
      invoke: (work) => this.invoke(call.name, work),
      toArguments: argumentsOf(call),
      toResult: resultOf(call),
    });
  }

  private invoke<T>(name: string, work: () => T): T {
    return this.watchdog.call(name, () => {
      try {
        return work();
      } catch (thrown) {
        throw new ValueError(
          `${name} ${thrown instanceof WrongResult ? 'returned' : 'threw:'} ${describeThrown(thrown)}`,
        );
      }
    });
  }

  private implementation({ id, name }: UserCall): Implementation {
    const known = this.implementations.get(id);
    if (known) return known;
    const definition = this.set.functions.find((each) => functionId(each) === id);
    const source = this.set.sources.find((each) => each.name === definition?.source);
    assert(definition && source, `the plan comes with the code of ${name}`);
    try {
      const module = this.modules.get(source.name) ?? loadModule(source, 'run');
      this.modules.set(source.name, module);
      const implementation = instantiate(module[definition.exportName], name);
      if (!implementation)
        throw new ValueError(`${source.name} no longer exports ${definition.exportName}`);
      this.open(name, implementation);
      this.implementations.set(id, implementation);
      return implementation;
    } catch (error) {
      throw error instanceof ValueError ? cannotStart(name, error.message) : error;
    }
  }

  private open(name: string, implementation: Implementation): void {
    const context: FunctionContext = { metrics: this.meter.metricsOf(name) };
    const result = starting('open', () =>
      methodOf(implementation, 'open')?.call(implementation, context),
    );
    if (!(result instanceof Promise)) return;
    const opening = new Promise<void>((resolve, reject) => {
      const timer = setTimeout(
        () => reject(cannotStart(name, `open did not finish within ${FUNCTION_START_MS} ms`)),
        FUNCTION_START_MS,
      );
      void result
        .then(
          () => resolve(),
          (thrown: unknown) => reject(cannotStart(name, `open threw: ${describeThrown(thrown)}`)),
        )
        .finally(() => clearTimeout(timer));
    });
    // Nobody waits for it if a later function fails first.
    opening.catch(() => {});
    this.openings.push(opening);
  }
}

class WrongResult extends ValueError {}

function cannotStart(name: string, reason: string): WeirError {
  return new WeirError(`The function ${name} could not start: ${reason}.`);
}

function refusePromise(promise: Promise<unknown>): WrongResult {
  // If it failed unheard, that would end the worker.
  promise.catch(() => {});
  return new WrongResult('a Promise; only open may be async');
}

function argumentsOf({ params }: UserCall): (values: readonly Value[]) => unknown[] {
  const converters = params.map(toJavaScript);
  return (values) => values.map((value, place) => converters[place](value));
}

function resultOf({ returns, notNull }: UserCall): (given: unknown) => Value {
  const convert = fromJavaScript(returns);
  return (given) => {
    if (given instanceof Promise) throw refusePromise(given);
    if (notNull && (given ?? null) === null)
      throw new WrongResult('null, but its type is NOT NULL');
    try {
      return convert(given);
    } catch (error) {
      throw error instanceof ValueError ? new WrongResult(error.message) : error;
    }
  };
}
