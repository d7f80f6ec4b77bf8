import { SqlError } from '../sql/diagnostics.js';
import { containsType } from '../values/types.js';
import { type Expr, identityOf } from './expression.js';
import type { Output } from './query/scope.js';
import type { Column } from './relation.js';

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
}

export function columnsOf({ outputs, visibleCount }: Projection): Column[] {
  const taken = new Set<string>();
  return outputs.map(({ name, expr: { type }, span }, index): Column => {
    if (containsType(type, ({ kind }) => kind === 'NULL')) {
      throw new SqlError(
        span,
        `${name} has no type`,
        'Write it as CAST(NULL AS VARCHAR), for one.',
      );
    }
    if (index >= visibleCount) return { name: unusedName(name, taken), type, hidden: true };
    if (taken.has(name))
      throw new SqlError(span, `two columns are named ${name}`, 'Rename one with AS.');
    taken.add(name);
    return { name, type };
  });
}

function unusedName(wanted: string, taken: Set<string>): string {
  const folded = new Set([...taken].map((name) => name.toLowerCase()));
  let name = wanted;
  while (folded.has(name.toLowerCase())) name = `_${name}`;
  taken.add(name);
  return name;
}
