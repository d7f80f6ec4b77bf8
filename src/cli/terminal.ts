/** Result rows go to standard output, and everything else to standard error. */
import { once } from 'node:events';
import { codeOf, messageOf, WeirError } from '../errors.js';

export function say(message: string): void {
  process.stderr.write(`${message}\n`);
}

export async function print(output: string | Buffer): Promise<void> {
  if (!process.stdout.write(output)) await once(process.stdout, 'drain');
}

/** Says what went wrong and the way out. Only WEIR_DEBUG brings a stack trace. */
export function sayError(error: unknown): void {
  if (error instanceof WeirError)
    say(`error: ${error.message}${error.hint ? `\n${error.hint}` : ''}`);
  else if (process.env.WEIR_DEBUG && error instanceof Error) say(String(error.stack));
  else say(`error: ${messageOf(error)}\nSet WEIR_DEBUG=1 to see where it happened.`);
}

export async function runToExit(main: () => Promise<unknown>): Promise<void> {
  process.stdout.on('error', (error) => {
    // The reader has all that it wants, as with `| head`.
    if (codeOf(error) !== 'EPIPE') sayError(error);
    process.exit(codeOf(error) === 'EPIPE' ? 0 : 1);
  });
  try {
    await main();
  } catch (error) {
    sayError(error);
    process.exitCode = 1;
  }
}

/** Aborts on the first SIGINT or SIGTERM. Another, unless it is the same one passed on, exits at once. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  let firstAt = Infinity;
  const onSignal = (): void => {
    // npm passes a terminal's Ctrl-C on to its child, which has already had it.
    if (Date.now() - firstAt > 500) process.exit(130);
    firstAt = Math.min(firstAt, Date.now());
    stop.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return stop.signal;
}
