import type { SortItem } from '../../sql/ast.js';
import type { KeyOrder } from '../../values/key.js';
import type { Binder } from '../binder.js';
import type { Ordering } from '../logical.js';

/** NULL sorts lowest, unless the query says otherwise. */
export function orderOf({ descending, nullsFirst = !descending }: SortItem): KeyOrder {
  return { descending, nullsFirst };
}

export function bindOrderings(items: readonly SortItem[], binder: Binder): Ordering[] {
  return items.map((item) => ({ expr: binder.bind(item.expression), order: orderOf(item) }));
}
