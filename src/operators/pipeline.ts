import { type Change, type Emit, NO_TIME, type Operator } from './operator.js';

export interface PipelineNode {
  /** It already emits to the nodes that read it. */
  readonly operator: Operator;
  /** Earlier nodes. One that has none takes rows from outside. */
  readonly inputs: readonly number[];
  /** How far it holds the watermark back. */
  readonly delayMs: number;
}

/** Runs a bounded piece of work. */
export type Guard = <T>(work: () => T) => T;

/** The operators of a stage. Each has a watermark of its own, which follows from those of its inputs. */
export class Pipeline {
  /** For the nodes that take rows from outside, in their order. */
  readonly inlets: readonly Emit[];
  private readonly operators: readonly Operator[];

  constructor(
    private readonly nodes: readonly PipelineNode[],
    /** Work within one guard needs no other. */
    readonly guard: Guard,
  ) {
    this.operators = nodes.map(({ operator }) => operator);
    this.inlets = nodes
      .filter(({ inputs }) => inputs.length === 0)
      .map(
        ({ operator }) =>
          (changes: Change[]) =>
            guard(() => operator.apply(changes, 0)),
      );
  }

  /** No more input should be read until `advance` has dealt with this. */
  get isBehind(): boolean {
    return this.operators.some((operator) => operator.isBehind);
  }

  get satisfied(): boolean {
    return this.operators.some((operator) => operator.satisfied);
  }

  flush(): void {
    for (const operator of this.operators) this.guard(() => operator.flush?.());
  }

  /**
   * Takes a watermark per inlet, and says whether all is done that they call for. An operator sees a
   * watermark only once those before it have given all that it calls for. Infinity ends an input.
   */
  advance(byInlet: readonly number[]): boolean {
    // From the last, so that nothing is given more work while it has some.
    for (const operator of this.operators.toReversed()) {
      if (operator.catchUp) this.guard(() => operator.catchUp?.());
      if (operator.isBehind) return false;
    }
    const given: number[] = [];
    let inlet = 0;
    for (const { operator, inputs, delayMs } of this.nodes) {
      const byPort =
        inputs.length > 0 ? inputs.map((input) => given[input]) : [byInlet[inlet++] ?? NO_TIME];
      const watermark = Math.min(...byPort);
      if (watermark === Infinity) this.guard(() => operator.flush?.());
      if (operator.isBehind) return false;
      if (operator.advance && !this.guard(() => operator.advance?.(watermark, byPort)))
        return false;
      given.push(watermark - delayMs);
    }
    return !this.isBehind;
  }
}
