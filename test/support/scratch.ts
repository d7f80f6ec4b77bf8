import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

import { onTestFinished } from 'vitest';

/** A folder that goes when the test ends. */
export function scratchFolder(parent = os.tmpdir()) {
  const folder = fs.mkdtempSync(path.join(parent, 'weir-test-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Whole numbers below a limit, the same for the same seed. */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x2545f491);
  return (limit: number) => {
    state = (state + 0x9e3779b9) | 0;
    // Without this mixing, neighbouring seeds would make the same first choices.
    const once = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
    return Math.floor((((twice ^ (twice >>> 16)) >>> 0) / 2 ** 32) * limit);
  };
}

/** Property tests are seeded. Set WEIR_SEED to try other cases. */
export const SEED = Number(process.env.WEIR_SEED ?? 1);
