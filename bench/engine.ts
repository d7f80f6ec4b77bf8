import type { Query } from './queries.js';

/** Where a run's topics are. It writes the one named `result`. */
export interface Place {
  readonly broker: string;
  readonly prefix: string;
}

export interface Engine {
  readonly name: string;
  /** Writes its files into an empty folder, and gives the command that runs the query there to the end of its input. */
  prepare(query: Query, place: Place, folder: string): string[];
}
