/** A failure that the user can act on. Its message names the cause; it is shown without a stack. */
export class WeirError extends Error {
  constructor(
    message: string,
    /** The way out, as a sentence. */
    readonly hint?: string,
  ) {
    super(message);
    this.name = new.target.name;
  }
}

/** A fault of one value or row. It sets the row aside and never stops a task. */
export class ValueError extends Error {
  constructor(message: string) {
    // A bad topic throws one of these per record, and the stack would be most of the cost.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof WeirError && error.hint) return `${error.message} ${error.hint}`;
  return error instanceof Error ? error.message : String(error);
}

/** The `code` that Node and SQLite put on their errors, or an empty string. */
export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

/** Quotes a user's text for a message, cut to a length that fits on a line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60).toWellFormed()}…` : text);
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
