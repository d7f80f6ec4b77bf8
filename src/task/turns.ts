import { setImmediate } from 'node:timers/promises';

let last = Promise.resolve();

/**
 * Lets one caller go on per turn of the event loop, in order. Between two pieces of work the sockets are
 * served, so a commit's round trips wait for one busy task and not for all of them.
 */
export function nextTurn(): Promise<void> {
  return (last = last.then(() => setImmediate()));
}
