/** What the values in a plan's rows stand for, whatever their places and names. */
import { isInteger, type SqlType } from '../../values/types.js';
import { withoutFreeCasts } from '../coercion.js';
import type { Expr } from '../expression.js';

/** Equal meanings are one object. */
export interface Meaning {
  readonly id: number;
  /** `passed` has the value of one of its parts. `counter` is an accumulator that starts at zero. */
  readonly kind: 'given' | 'computed' | 'passed' | 'accumulator' | 'counter';
  readonly parts: readonly Meaning[];
}

/** The code of a user's function, by its id. */
export type CodeOf = (id: string) => string;

/** What of a type shows in how its values are stored. More digits or a greater length do not make them other values. */
export function storedType(type: SqlType): unknown {
  if (type.kind === 'DECIMAL') return [type.kind, type.scale];
  if (type.kind === 'VARCHAR' || type.kind === 'VARBINARY') return type.kind;
  return isInteger(type) ? 'whole' : type;
}

/** Shared by the two plans that are compared. */
export class Meanings {
  private readonly known = new Map<string, Meaning>();

  of(kind: Meaning['kind'], what: unknown, parts: readonly Meaning[] = []): Meaning {
    const identity = JSON.stringify([kind, what, parts.map(({ id }) => id)]);
    const meaning = this.known.get(identity) ?? { id: this.known.size, kind, parts };
    this.known.set(identity, meaning);
    return meaning;
  }

  /** Give `codeOf` if rows may be retracted, since the expression must then give exactly what it once gave. */
  ofExpr(written: Expr, row: readonly Meaning[], codeOf?: CodeOf): Meaning {
    const expr = withoutFreeCasts(written);
    if (expr.kind === 'column') return row[expr.index];
    const type = codeOf || expr.kind === 'cast' ? expr.type : storedType(expr.type);
    if (expr.kind === 'literal') return this.of('computed', [expr.stored, type]);
    const what =
      expr.kind === 'user'
        ? [expr.call.id, codeOf?.(expr.call.id)]
        : { ...expr, args: undefined, type: undefined, argument: undefined };
    return this.of(
      'computed',
      [what, type],
      expr.args.map((arg) => this.ofExpr(arg, row, codeOf)),
    );
  }
}

/** Gives those of `wanted` that a meaning is, or is made of. */
export function partsAmong(wanted: ReadonlySet<Meaning>, meaning: Meaning): Meaning[] {
  const parts = new Set([meaning]);
  for (const each of parts) for (const part of each.parts) parts.add(part);
  return [...parts].filter((part) => wanted.has(part));
}
