import { TRANSACTION_BYTES, TRANSACTION_BYTES_MIN, TRANSACTION_TIMEOUT_MS } from '../../limits.js';

/** A commit should leave most of the transaction's timeout to spare. */
const TARGET_MS = TRANSACTION_TIMEOUT_MS / 5;

/**
 * How much a transaction should hold. Under a quota or on a slow link, one of the usual size would time
 * out and be tried again for ever, so it shrinks until commits are quick, and then grows back.
 */
export class TransactionBudget {
  bytes = TRANSACTION_BYTES;

  learn(bytes: number, tookMs: number): void {
    if (tookMs > TARGET_MS) this.bytes = Math.min(this.bytes, bytes * (TARGET_MS / tookMs));
    else if (tookMs < TARGET_MS / 2) this.bytes *= 1.1;
    this.bytes = Math.round(
      Math.max(TRANSACTION_BYTES_MIN, Math.min(this.bytes, TRANSACTION_BYTES)),
    );
  }
}
