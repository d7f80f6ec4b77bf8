import type { Value } from '../../values/value.js';

/**
 * An accumulator whose state is more than one number. NULL is the state of no rows. Unlike other values,
 * a state may be changed in place by whoever owns it.
 */
export interface Reducer {
  add(state: Value, value: Value, weight: number): Value;
  /** Leaves `other`, which is not NULL, as it is, and shares nothing with it that may change. */
  merge(state: Value, other: Value): Value;
  /** Takes a state that is not NULL. */
  copy(state: Value): Value;
}
