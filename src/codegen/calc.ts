import { jsonObjectWriter, type WrittenField } from '../formats/json/writer.js';
import { Program } from '../generate.js';
import type { CalcCode } from '../operators/calc.js';
import { type Expr, referencesIn } from '../plan/expression.js';
import { JSON_FORMAT } from '../plan/relation.js';
import { ByteWriter } from '../values/bytes.js';
import { ExpressionCompiler } from './expression.js';

export function generateCalc(
  where: Expr | undefined,
  select: readonly Expr[] | undefined,
): CalcCode {
  const program = new Program();
  const compiler = new ExpressionCompiler(program);
  const filter = where ? `if (${compiler.compile(where)} !== true) continue;` : '';
  const project = select
    ? `change.row = [${select.map((expr) => compiler.compile(expr)).join(', ')}];`
    : '';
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

  const read = [...(where ? [where] : []), ...(select ?? [])].flatMap(referencesIn);
  const fields = new Map<number, WrittenField>(read.map((column) => [column.index, column]));
  const write = jsonObjectWriter([...fields.values()], JSON_FORMAT);
  return {
    run,
    describe(row) {
      const out = new ByteWriter();
      write(out, row);
      return out.view().toString();
    },
  };
}
