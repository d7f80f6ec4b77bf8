/** What tells the rows of a join apart. */
import { withoutFreeCasts } from './coercion.js';
import { containsExpr, type Expr, sameExpr } from './expression.js';
import { type Join, keepsUnmatched } from './logical.js';
import { allColumnsOf, type ResultKey, type Traits } from './trait-types.js';

/** Each join multiplies the choices, and a few are enough. */
export const KEYS_MAX = 24;

export function joinKeysOf({ type, keys }: Join, sides: readonly Traits[]): ResultKey[] {
  const equated = [keys.map(({ left }) => left), keys.map(({ right }) => right)];
  const joinColumns = equated.map((exprs) => exprs.map(withoutFreeCasts));
  const isMatchedOnce = (side: number): boolean =>
    sides[1 - side].keys.some(
      (key) =>
        !key.loose &&
        allColumnsOf(key).every((column) => containsExpr(joinColumns[1 - side], column)),
    );
  const replaced = (key: ResultKey, side: number, by: (position: number) => Expr): ResultKey => {
    const replace = (column: Expr): Expr => {
      const position = joinColumns[side].findIndex((other) => sameExpr(other, column));
      return position < 0 ? column : by(position);
    };
    return { ...key, columns: key.columns.map(replace), implied: key.implied?.map(replace) };
  };

  // A side's key is NULL in the rows that pad the other.
  const own = [0, 1].flatMap((side) =>
    isMatchedOnce(side) && !keepsUnmatched(type, 1 - side) ? sides[side].keys : [],
  );
  const pairs = sides[0].keys.flatMap((left) =>
    sides[1].keys.map((right) => ({
      columns: [...left.columns, ...right.columns],
      implied: [...(left.implied ?? []), ...(right.implied ?? [])],
      onePath: false,
      loose: type === 'full' || left.loose === true || right.loose === true,
    })),
  );
  let found = [...own, ...pairs];
  if (type === 'inner') {
    const viaSide = (side: number): ResultKey[] =>
      found.map((key) => replaced(key, 1 - side, (position) => joinColumns[side][position]));
    found = [...own, ...viaSide(0), ...viaSide(1), ...pairs];
  }
  if (type === 'full' && isMatchedOnce(0) && isMatchedOnce(1)) {
    const either = (side: number): ResultKey => ({
      columns: keys.map((_, position): Expr => {
        const args = [equated[side][position], equated[1 - side][position]];
        return { kind: 'coalesce', args, type: args[0].type };
      }),
      onePath: false,
      loose: true,
    });
    found = [either(0), either(1), ...found];
  }
  const unique = new Map(
    found.map((key) => [JSON.stringify(allColumnsOf(key)), { ...key, onePath: false }]),
  );
  return [...unique.values()].slice(0, KEYS_MAX);
}
