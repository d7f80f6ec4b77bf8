/** An expression becomes JavaScript over the variables `row` and `change`. */
import assert from 'node:assert';
import { ValueError } from '../errors.js';
import { aggregateFunction, scalarFunction } from '../functions/registry.js';
import type { FunctionHost } from '../functions/user/host.js';
import type { Program } from '../generate.js';
import { type Change, NO_TIME } from '../operators/operator.js';
import { arrivalKey } from '../operators/parts/held.js';
import { isFreeCast } from '../plan/coercion.js';
import { type Expr, literalValue, type Operation } from '../plan/expression.js';
import { type Cast, castFunction } from '../values/cast.js';
import { type Key, RowKey } from '../values/key.js';
import { withoutSpan } from '../values/text-span.js';
import { isPrimitive } from '../values/types.js';
import { compareValues, type Value } from '../values/value.js';

type Of<K extends Operation['kind']> = Operation & { kind: K };

export class ExpressionCompiler {
  private temporaries = 0;

  constructor(
    private readonly program: Program,
    private readonly functions: FunctionHost,
  ) {}

  /** Must stand before the code of the expressions compiled so far. */
  declarations(): string {
    return Array.from({ length: this.temporaries }, (_, index) => `let t${index};`).join(' ');
  }

  compile(expr: Expr): string {
    switch (expr.kind) {
      case 'column':
        return expr.type.kind === 'VARCHAR'
          ? `${this.program.constant(withoutSpan)}(row[${expr.index}])`
          : `row[${expr.index}]`;
      case 'literal':
        return this.program.constant(literalValue(expr));
      case 'call':
        return this.call(expr);
      case 'cast':
        return this.cast(expr);
      case 'field':
        return this.unlessNull(expr.args, ([struct]) => `${struct}[${expr.index}]`);
      case 'and':
        return this.logic(expr.args, false);
      case 'or':
        return this.logic(expr.args, true);
      case 'coalesce':
        return `(${this.all(expr.args).join(' ?? ')})`;
      case 'case':
        return this.branches(expr.args);
      case 'in':
        return this.inList(expr);
      case 'struct':
        return `[${this.all(expr.args).join(', ')}]`;
      case 'finish': {
        const finish = aggregateFunction(expr.name)?.finish?.(
          expr.argument,
          expr.type,
          expr.distinct === true,
        );
        assert(finish, `the plan names the aggregate ${expr.name}`);
        return `${this.program.constant(finish)}(${this.all(expr.args).join(', ')})`;
      }
      case 'user':
        return this.userCall(expr);
      case 'time':
        return `(change.time === ${this.program.constant(NO_TIME)} ? null : change.time)`;
      case 'retraction':
        return '(change.weight < 0)';
      case 'position':
        return `${this.program.constant(positionKey(expr))}([${this.all(expr.args).join(', ')}], change)`;
    }
  }

  private all(exprs: readonly Expr[]): string[] {
    return exprs.map((expr) => this.compile(expr));
  }

  private temporary(): string {
    return `t${this.temporaries++}`;
  }

  /** NULL if any argument is. Otherwise `use` of the arguments, which it gets as variables. */
  private unlessNull(args: readonly Expr[], use: (variables: string[]) => string): string {
    const tests: string[] = [];
    const variables = args.map((arg) => {
      if (arg.kind === 'literal' && arg.stored !== null) return this.compile(arg);
      const variable = this.temporary();
      tests.push(`(${variable} = ${this.compile(arg)}) === null`);
      return variable;
    });
    return tests.length === 0
      ? `(${use(variables)})`
      : `(${tests.join(' || ')} ? null : ${use(variables)})`;
  }

  private call({ name, args, type }: Of<'call'>): string {
    const definition = scalarFunction(name);
    assert(definition, `the plan names the function ${name}`);
    const signature = { params: args.map((arg) => arg.type), returns: type };
    const invoke = (codes: string[]): string =>
      `${this.program.constant(definition.implement(signature))}(${codes.join(', ')})`;
    if (definition.takesNulls) return invoke(this.all(args));
    return this.unlessNull(args, (codes) => definition.inline?.(codes, signature) ?? invoke(codes));
  }

  private userCall({ call, args }: Of<'user'>): string {
    const { program, functions } = this;
    const callee = call.aggregates
      ? `${program.constant(functions.aggregate(call))}.finish`
      : program.constant(functions.scalar(call));
    return `${callee}(${this.all(args).join(', ')})`;
  }

  private cast({ args, type, orNull }: Of<'cast'>): string {
    if (isFreeCast(args[0].type, type)) return this.compile(args[0]);
    const cast = castFunction(args[0].type, type);
    assert(cast, 'the planner allows only casts that exist');
    const name = this.program.constant(orNull ? nullOnFailure(cast) : cast);
    return this.unlessNull(args, ([value]) => `${name}(${value})`);
  }

  /** AND is settled by a FALSE and OR by a TRUE. Short of that, a NULL makes it NULL. */
  private logic(args: readonly Expr[], settledBy: boolean): string {
    const variables = args.map(() => this.temporary());
    const settled = args.map(
      (arg, i) => `(${variables[i]} = ${this.compile(arg)}) === ${settledBy}`,
    );
    const unknown = variables.map((variable) => `${variable} === null`);
    return `(${settled.join(' || ')} ? ${settledBy} : ${unknown.join(' || ')} ? null : ${!settledBy})`;
  }

  /** A flat chain, since nested conditionals would use up the stack of JavaScript's own parser. */
  private branches(args: readonly Expr[]): string {
    const result = this.temporary();
    const codes = this.all(args);
    const tries: string[] = [];
    for (let i = 0; i + 1 < codes.length; i += 2) {
      tries.push(`(${codes[i]} === true && ((${result} = ${codes[i + 1]}), true))`);
    }
    return `(${tries.join(' || ')} ? ${result} : ${codes[codes.length - 1]})`;
  }

  private inList({ args: [value, ...list] }: Of<'in'>): string {
    if (isPrimitive(value.type) && list.every((item) => item.kind === 'literal')) {
      const values = new Set(list.map(literalValue));
      const otherwise = values.has(null) ? 'null' : 'false';
      return this.unlessNull(
        [value],
        ([v]) => `${this.program.constant(values)}.has(${v}) || ${otherwise}`,
      );
    }
    const test = this.program.constant(isIn);
    return this.unlessNull([value], ([v]) => `${test}(${v}, [${this.all(list).join(', ')}])`);
  }
}

function positionKey({
  args,
  orders,
  byOrigin,
}: Of<'position'>): (values: Value[], change: Change) => Key {
  const columns = args.map(({ type }, index) => ({ index, type, order: orders.at(index) }));
  const [ordered, ties] = [columns.slice(0, orders.length), columns.slice(orders.length)].map(
    (some) => new RowKey(some),
  );
  return (values, change) =>
    ties.of(values, ordered.of(values) + (byOrigin ? arrivalKey(change) : ''));
}

function isIn(value: Value, list: readonly Value[]): boolean | null {
  if (list.some((item) => compareValues(value, item) === 0)) return true;
  return list.includes(null) ? null : false;
}

function nullOnFailure(cast: Cast): Cast {
  return (value) => {
    try {
      return cast(value);
    } catch (error) {
      if (error instanceof ValueError) return null;
      throw error;
    }
  };
}
