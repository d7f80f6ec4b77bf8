import { jsonObjectWriter, type WrittenField } from '../values/json/writer.js';
import type { FunctionHost } from '../functions/user/host.js';
import { Program } from '../generate.js';
import type { CalcCode } from '../operators/calc.js';
import { type Evaluate, isRowFault, type Test } from '../operators/operator.js';
import type { ColumnExpr, Expr } from '../plan/expression.js';
import { JSON_FORMAT } from '../plan/relation.js';
import type { StepOf } from '../plan/stages.js';
import { ByteWriter } from '../values/bytes.js';
import { isPrimitive } from '../values/types.js';
import type { Value } from '../values/value.js';
import { ExpressionCompiler } from './expression.js';

export function generateEvaluate(exprs: readonly Expr[], functions: FunctionHost): Evaluate {
  return generateFunction(
    functions,
    (compiler) => `[${exprs.map((expr) => compiler.compile(expr)).join(', ')}]`,
  ) as Evaluate;
}

export function generateTest(condition: Expr, functions: FunctionHost): Test {
  return generateFunction(
    functions,
    (compiler) => `${compiler.compile(condition)} === true`,
  ) as Test;
}

function generateFunction(
  functions: FunctionHost,
  resultOf: (compiler: ExpressionCompiler) => string,
): unknown {
  const program = new Program();
  const compiler = new ExpressionCompiler(program, functions);
  const result = resultOf(compiler);
  return program.compile(`(row, change) => { ${compiler.declarations()} return ${result}; }`);
}

/** `takesSpan` says whether text that is only passed on may stay a span in a column of the result. */
export function generateCalc(
  { where, select, forgives }: StepOf<'calc'>,
  functions: FunctionHost,
  takesSpan: (column: number) => boolean,
): CalcCode {
  const program = new Program();
  const compiler = new ExpressionCompiler(program, functions);
  const filter = where
    .map((condition) => `if (${compiler.compile(condition)} !== true) continue;`)
    .join('\n');
  const values = select?.map((expr, column) => {
    if (expr.kind === 'column' && takesSpan(column)) return `row[${expr.index}]`;
    const code = compiler.compile(expr);
    if (!forgives || expr.kind === 'column') return code;
    return `(change.weight < 0 ? ${program.constant(orNull)}(() => ${code}) : ${code})`;
  });
  const project = values ? `change.row = [${values.join(', ')}];` : '';
  const run = program.compile<CalcCode['run']>(`(changes, fail) => {
    const passed = [];
    ${compiler.declarations()}
    for (let i = 0; i < changes.length; i++) {
      const change = changes[i];
      const row = change.row;
      try {
        ${filter}
        ${project}
        passed.push(change);
      } catch (error) {
        fail(change, error);
      }
    }
    return passed;
  }`);

  const read = [...where, ...(select ?? [])].flatMap(shownIn);
  const fields = new Map<number, WrittenField>(read.map((column) => [column.index, column]));
  const write = jsonObjectWriter([...fields.values()], JSON_FORMAT);
  return {
    run,
    describe: (row) => {
      const out = new ByteWriter();
      write(out, row);
      return out.view().toString();
    },
  };
}

function orNull(evaluate: () => Value): Value {
  try {
    return evaluate();
  } catch (error) {
    if (isRowFault(error)) return null;
    throw error;
  }
}

/** The columns that an expression reads, but for accumulators that are no SQL values. */
function shownIn(expr: Expr): ColumnExpr[] {
  if (expr.kind === 'column') return [expr];
  if (expr.kind === 'literal') return [];
  const isOfAccumulators = expr.kind === 'finish' || (expr.kind === 'user' && expr.call.aggregates);
  return expr.args.filter(({ type }) => !isOfAccumulators || isPrimitive(type)).flatMap(shownIn);
}
