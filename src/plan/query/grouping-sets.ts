/** GROUP BY as a list of sets: GROUPING SETS, ROLLUP and CUBE give more than one. */
import { GROUPING_SETS_MAX } from '../../limits.js';
import type { Expression } from '../../sql/ast.js';
import { type Span, SqlError } from '../../sql/diagnostics.js';

type Sets = Expression[][];

export function groupingSetsOf(items: readonly Expression[]): Sets {
  return items.reduce<Sets>((sets, item) => product(sets, setsOf(item), item.span), [[]]);
}

function setsOf(item: Expression): Sets {
  if (item.kind !== 'call') return [[item]];
  const { name, args, span } = item;
  if (name === 'GROUPING SETS') return checked(args.flatMap(setsOf), span);
  if (name === '()') return groupingSetsOf(args);
  if (name !== 'ROLLUP' && name !== 'CUBE') return [[item]];

  const units = args.map((arg) =>
    arg.kind === 'call' && arg.name === '()' ? [...arg.args] : [arg],
  );
  if (name === 'CUBE')
    return units.reduce<Sets>((sets, unit) => product(sets, [unit, []], span), [[]]);
  checkCount(units.length + 1, span);
  return [...units.map((_, dropped) => units.slice(0, units.length - dropped).flat()), []];
}

function product(left: Sets, right: Sets, span: Span): Sets {
  checkCount(left.length * right.length, span);
  return left.flatMap((set) => right.map((other) => [...set, ...other]));
}

function checked(sets: Sets, span: Span): Sets {
  checkCount(sets.length, span);
  return sets;
}

function checkCount(count: number, span: Span): void {
  if (count <= GROUPING_SETS_MAX) return;
  const hint = 'List the ones that you need in GROUPING SETS ((a, b), (a), ...).';
  throw new SqlError(span, `a query may have at most ${GROUPING_SETS_MAX} grouping sets`, hint);
}
