import type { ScalarFunction } from 'weir';

/** Sorts flights by their miles. */
export const haul: ScalarFunction<[number | null], string> = {
  typer: () => 'VARCHAR',
  evaluate(miles) {
    if (miles === null) return null;
    return miles < 700 ? 'short' : miles < 2000 ? 'medium' : 'long';
  },
};
