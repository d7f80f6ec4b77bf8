import { SqlError } from '../sql/diagnostics.js';
import { containsType } from '../values/types.js';
import { type Expr, identityOf } from './expression.js';
import type { Plan } from './logical.js';
import type { Output } from './select.js';

/** The last projection of a query: what it selects, and then any hidden columns. */
export class Projection {
  readonly outputs: Output[];
  readonly visibleCount: number;

  constructor(selected: readonly Output[]) {
    this.outputs = [...selected];
    this.visibleCount = selected.length;
    for (const { expr, span } of selected) {
      if (containsType(expr.type, ({ kind }) => kind === 'INTERVAL')) {
        throw new SqlError(span, 'an INTERVAL cannot be a column', 'Add it to a timestamp.');
      }
    }
  }

  find(expr: Expr): number | undefined {
    const identity = identityOf(expr);
    const index = this.outputs.findIndex((output) => identityOf(output.expr) === identity);
    return index < 0 ? undefined : index;
  }

  /** The column that has this expression. A hidden one is added if none does. */
  include(output: Output): number {
    return this.find(output.expr) ?? this.outputs.push(output) - 1;
  }

  over(input: Plan): Plan {
    return { kind: 'project', input, select: this.outputs.map(({ expr }) => expr) };
  }
}
