import fs from 'node:fs';
import { onTestFinished } from 'vitest';
import { scratchFolder } from './scratch.js';
import { type Faults, Simulation } from './simulation.js';

/** A simulation commits thousands of times, and its crashes never involve the disk. */
const IN_MEMORY = fs.existsSync('/dev/shm') ? '/dev/shm' : undefined;

/** A simulation that is cleared away when the test ends. */
export function simulate(faults?: Faults) {
  const simulation = new Simulation(scratchFolder(IN_MEMORY), faults);
  onTestFinished(() => simulation.close());
  return simulation;
}

export const values = (rows: object[], partition = 0) =>
  rows.map((row) => ({ value: JSON.stringify(row), partition }));
