/** Stops users' code that does not return, and leaves the process and its other tasks alive. */
import vm from 'node:vm';
import { WeirError } from '../../errors.js';
import { FUNCTION_CALL_MS } from '../../limits.js';

/** Trying again would meet the same row, and hold up the worker's other tasks again. */
export class StuckFunctionError extends WeirError {}

let sandbox: { readonly context: { work?: () => unknown }; readonly script: vm.Script } | undefined;

/** Throws what `onTimeout` gives if the work takes longer. No `catch` or `finally` within the work runs then. */
export function within<T>(millis: number, work: () => T, onTimeout: () => Error): T {
  sandbox ??= { context: vm.createContext({}), script: new vm.Script('work()') };
  sandbox.context.work = work;
  try {
    return sandbox.script.runInContext(sandbox.context, {
      timeout: millis,
      displayErrors: false,
    }) as T;
  } catch (error) {
    throw (error as { code?: unknown } | null)?.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT'
      ? onTimeout()
      : error;
  }
}

const CALLS_TO_JUDGE = 200;
/** At this much a call, the largest piece of work is still well within the time limit. */
const QUICK_CALL_MS = 0.05;

/** Those whose work has once run out of time. It outlives a task, so that the next attempt finds the cause. */
const distrusted = new Set<string>();

/**
 * A time limit costs as much as a thousand quick calls. So each call gets its own only until the calls have
 * proved quick, and from then on a whole piece of work shares one.
 */
export class Watchdog {
  private calls = 0;
  private spentMs = 0;
  private sharing = false;
  private lastCalled = '';

  constructor(private readonly owner: string) {}

  /** For a bounded piece of work, which may make many calls. */
  watch<T>(work: () => T): T {
    const isQuick = this.calls >= CALLS_TO_JUDGE && this.spentMs < this.calls * QUICK_CALL_MS;
    if (!isQuick || this.sharing || distrusted.has(this.owner)) return work();
    this.sharing = true;
    try {
      return within(FUNCTION_CALL_MS, work, () => {
        distrusted.add(this.owner);
        return new WeirError(
          `A batch of rows took more than ${FUNCTION_CALL_MS} ms, and the last function called was ${this.lastCalled}.`,
        );
      });
    } finally {
      this.sharing = false;
    }
  }

  call<T>(name: string, work: () => T): T {
    this.lastCalled = name;
    if (this.sharing) return work();
    const timed = (): T => {
      const began = performance.now();
      try {
        return work();
      } finally {
        this.calls++;
        this.spentMs += performance.now() - began;
      }
    };
    return within(
      FUNCTION_CALL_MS,
      timed,
      () =>
        new StuckFunctionError(
          `The function ${name} did not return within ${FUNCTION_CALL_MS} ms, so its task is stopped.`,
          'Mend the function and run again; no row is lost.',
        ),
    );
  }
}
