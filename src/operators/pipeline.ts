import { type Change, NO_TIME, type Operator } from './operator.js';

/** Operators in a row, each of which already emits to the next. */
export class Pipeline {
  constructor(private readonly operators: readonly Operator[]) {}

  readonly apply = (changes: Change[]): void => this.operators[0].apply(changes);

  flush(): void {
    for (const operator of this.operators) operator.flush?.();
  }

  /**
   * An operator sees a watermark only once those before it have given all that it calls for.
   * Infinity ends the input.
   */
  advance(watermark: number): boolean {
    for (const operator of this.operators) {
      if (watermark === Infinity) operator.flush?.();
      if (operator.advance?.(watermark) === false) return false;
    }
    return true;
  }

  get horizon(): number {
    return Math.max(...this.operators.map((operator) => operator.horizon ?? NO_TIME));
  }

  get satisfied(): boolean {
    return this.operators.some((operator) => operator.satisfied);
  }
}
