import type { WrittenEnd } from '../log/log.js';
import type { Operator } from '../operators/operator.js';
import type { Mark } from './progress.js';

/** All of a mark but its watermark, which each output has for itself. */
export interface Announcement extends Omit<Mark, 'watermark'> {
  readonly hasBacklog: boolean;
}

/** An operator that writes into its task's open transaction. */
export interface Output extends Operator {
  /** Adds its mark to the transaction, after all its rows. */
  announce(announcement: Announcement, endOf: WrittenEnd): void;
}
