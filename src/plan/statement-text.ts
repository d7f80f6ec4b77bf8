/** A statement as the catalog keeps it: all that it takes to parse it again. */
import type { Owner } from '../functions/user/definition.js';
import type { Defining, Place, Statement } from '../sql/ast.js';
import { tokenize } from '../sql/lexer.js';
import { parse } from '../sql/parser.js';
import { DEFAULT_PLACE, locate } from '../sql/places.js';

export interface StatementText {
  readonly sql: string;
  readonly owner: Owner;
  readonly place: Place;
  /** The values that its `${NAME}`s had. */
  readonly variables?: Readonly<Record<string, string>>;
}

export function ownerOf({ span }: Statement): Owner {
  return span.source.isStatement ? 'statement' : 'file';
}

export function textOf(statement: Statement): StatementText {
  const { span, place = DEFAULT_PLACE } = statement;
  const sql = span.source.text.slice(span.start, span.end);
  const used = (sql.includes('${') ? tokenize({ ...span.source, text: sql }) : []).flatMap(
    ({ variable, value }) => (variable === undefined ? [] : [[variable, value] as const]),
  );
  return {
    sql,
    owner: ownerOf(statement),
    place,
    variables: used.length > 0 ? Object.fromEntries(used) : undefined,
  };
}

/** `name` is for errors. */
export function parseAgain(
  { sql, owner, place, variables }: StatementText,
  name: string,
): Defining {
  const [statement] = parse({
    path: `the deployed ${name}`,
    text: sql,
    variables,
    isStatement: owner === 'statement',
  });
  return locate(statement, place) as Defining;
}

/** Equal for statements that differ only in spacing, comments and letter case. */
export function wordsOf(statement: Statement): string {
  const { sql, place, variables } = textOf(statement);
  const tokens = tokenize({ path: '', text: sql, variables });
  return JSON.stringify([place, tokens.map(({ text }) => text), variables]);
}
