import { setTimeout } from 'node:timers/promises';

/** Asks again and again until the answer is truthy, and gives it. */
export async function until<T>(what: string, ask: () => T | Promise<T>, timeoutMs = 90_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await setTimeout(25)) {
    const answer = await ask();
    if (answer) return answer;
  }
  throw new Error(`gave up waiting until ${what}`);
}
