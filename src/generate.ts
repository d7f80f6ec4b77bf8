/**
 * Collects the constants of a piece of generated JavaScript, and compiles it. Names, literals and
 * functions reach the code only through `constant`, so no text of a user's is ever code.
 */
export class Program {
  private readonly constants: unknown[] = [];

  /** The name of a variable that holds the value. */
  constant(value: unknown): string {
    const known = this.constants.indexOf(value);
    return `k${known >= 0 ? known : this.constants.push(value) - 1}`;
  }

  /** Evaluates `code`, an expression, and gives the result. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters
  compile<T>(code: string): T {
    const declarations = this.constants.map((_, index) => `const k${index} = constants[${index}];`);
    const body = `'use strict';\n${declarations.join('\n')}\nreturn (${code});`;
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    const evaluate = new Function('constants', body) as (constants: unknown[]) => T;
    return evaluate(this.constants);
  }
}

/** Tasks of one stage share a plan object, and so share its code. V8 optimises one copy best. */
export function oncePer<K extends object, T>(generate: (key: K) => T): (key: K) => T {
  const generated = new WeakMap<K, T>();
  return (key) => {
    const code = generated.get(key) ?? generate(key);
    generated.set(key, code);
    return code;
  };
}
