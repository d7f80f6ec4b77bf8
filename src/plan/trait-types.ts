import { containsExpr, type Expr } from './expression.js';
import type { Scan, TimeColumn } from './logical.js';
import { hasOneSize, isSession, type SessionSpec, type WindowSpec } from './window-spec.js';

/** Values that no two rows share, once all changes have arrived. */
export interface ResultKey {
  readonly columns: readonly Expr[];
  /** Further parts, which a table's key has even if they are not selected. */
  readonly implied?: readonly Expr[];
  /** All changes to one key come from one task, each retraction before the insertion that replaces it. */
  readonly onePath: boolean;
  /** Two rows may share it where it is NULL. */
  readonly loose?: boolean;
}

export interface WindowTrait {
  readonly spec: WindowSpec | SessionSpec;
  readonly start?: Expr;
  readonly end: Expr;
  /** A row's event time is the last instant of its window. */
  readonly closed: boolean;
}

export interface Traits {
  /** Why rows may be retracted, if they may. */
  readonly changing?: 'table' | 'groups' | 'early' | 'ranking' | 'outer join';
  readonly keys: readonly ResultKey[];
  readonly times: readonly TimeColumn[];
  readonly windows: readonly WindowTrait[];
  /** The watermark says something about its rows' times, so they can be windowed or put in order. */
  readonly timed: boolean;
  /** No row is behind the watermark. */
  readonly punctual: boolean;
  /** What tells apart rows that come from one source record. Without it, that takes all columns. */
  readonly ties?: readonly Expr[];
  /** Its rows are those of this table, filtered and projected at most. */
  readonly table?: Scan;
}

export function allColumnsOf({ columns, implied = [] }: ResultKey): Expr[] {
  return [...implied, ...columns];
}

/** The window that rows share if they agree on these values. */
export function windowFixedBy(
  { windows }: Traits,
  exprs: readonly Expr[],
): WindowTrait | undefined {
  return windows.find(({ spec, start, end, closed }) => {
    // A session is per key, so with the keys its start says which it is.
    const startWillDo = hasOneSize(spec) || (isSession(spec) && !closed);
    return (
      containsExpr(exprs, end) || (startWillDo && start !== undefined && containsExpr(exprs, start))
    );
  });
}
