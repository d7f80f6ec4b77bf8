import type { WrittenEnd } from '../log/log.js';
import type { Operator } from '../operators/operator.js';
import type { Mark } from './progress.js';

/** The last operator of a task, which writes into its open transaction. */
export interface Output extends Operator {
  /** Adds the mark to the transaction, after all its rows. */
  announce(mark: Mark & { readonly hasBacklog: boolean }, endOf: WrittenEnd): void;
}
