/** The first or last few values of rows that come in order and are never retracted: for LAG and patterns. */
import assert from 'node:assert';
import type { Value } from '../../values/value.js';
import type { Reducer } from './reducer.js';

/** The state is a list that starts at the edge. */
export function edgeReducer(side: 'first' | 'last', count: number): Reducer {
  return {
    add(state, value) {
      const values = (state ?? []) as readonly Value[];
      if (side === 'last') return [value, ...values.slice(0, count - 1)];
      return values.length < count ? [...values, value] : values;
    },
    merge: () => assert.fail('rows that come in order are never merged'),
    copy: (state) => state,
  };
}
