/** What grammar/calls.ne calls. As in nodes.ts, nothing here throws or changes its arguments. */
import type * as ast from './ast.js';
import type { Token } from './lexer.js';
import { type Arguments, call, literal, type Maybe } from './nodes.js';

/** Whether what looks like an ordinary call is one of calls.ne, as `POSITION(a IN (b))` is. */
export function hasOwnRule(word: Token, { args }: Arguments): boolean {
  return word.text === 'POSITION' && args.length === 1 && args[0].kind === 'in';
}

export function trim(
  word: Token,
  side: Maybe<Token>,
  text: ast.Expression,
  characters: Maybe<ast.Expression>,
): ast.Expression {
  const names: Partial<Record<string, string>> = { LEADING: 'LTRIM', TRAILING: 'RTRIM' };
  return call(word, names[side?.text ?? 'BOTH'] ?? 'TRIM', [text, characters]);
}

export function extract(word: Token, unit: Token, time: ast.Expression): ast.Expression {
  return call(word, 'EXTRACT', [literal({ ...unit, value: unit.text }, 'string'), time]);
}

export function struct(word: Token, fields: ast.FieldValue[]): ast.Expression {
  return { kind: 'struct', fields, span: word.span };
}
