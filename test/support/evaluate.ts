import { jsonObjectWriter } from '../../src/values/json/writer.js';
import { JSON_FORMAT, relationsOf } from '../../src/plan/relation.js';
import { planSnapshot } from '../../src/plan/snapshot.js';
import { type QueryContext, Snapshot } from '../../src/query/snapshot.js';
import { UserFunctions } from '../../src/plan/user-functions.js';
import type { Query } from '../../src/sql/ast.js';
import { parse } from '../../src/sql/parser.js';
import { ByteWriter } from '../../src/values/bytes.js';

/** An expression's value as JSON. */
export async function evaluate(expression: string) {
  const [select] = parse({ path: 'test', text: `SELECT ${expression}` });
  const planned = planSnapshot(select as Query, {
    relations: relationsOf([]),
    functions: new UserFunctions(),
  });
  const out = new ByteWriter();
  for await (const [row] of new Snapshot(planned, {} as QueryContext).rows()) {
    jsonObjectWriter([{ name: 'v', type: planned.fields[0].type, index: 0 }], JSON_FORMAT)(
      out,
      row,
    );
  }
  return out.view().toString().slice('{"v":'.length, -1);
}
