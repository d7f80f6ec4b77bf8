/**
 * What the grammar calls to make the tree. The parser also tries readings that it later drops, so
 * nothing here throws or changes its arguments.
 */
import type * as ast from './ast.js';
import type { Token } from './lexer.js';

export type Maybe<T> = T | null | undefined;

export function name(token: Token): ast.Name {
  return { text: token.value, quoted: token.type === 'quoted', span: token.span };
}

export function qualified(schema: ast.Name, local: ast.Name): ast.Name {
  const span = { ...schema.span, end: local.span.end };
  return { text: `${schema.text}.${local.text}`, quoted: false, span };
}

export function negativeToken(minus: Token, number: Token): Token {
  return { ...number, value: `-${number.value}`, span: { ...minus.span, end: number.span.end } };
}

// Statements

export function explain(word: Token, statement: ast.Explain['statement']): ast.Explain {
  return { kind: 'explain', statement, span: word.span };
}

export function declare(
  word: Token,
  relationKind: ast.RelationKind,
  relation: ast.Name,
  elements: (ast.ColumnDefinition | ast.PrimaryKey)[],
  properties: Maybe<ast.Property[]>,
): ast.Declare {
  return {
    kind: 'declare',
    relationKind,
    name: relation,
    columns: elements.filter((element) => element.kind === 'column'),
    keys: elements.filter((element) => element.kind === 'key'),
    properties: properties ?? [],
    span: word.span,
  };
}

export function derive(
  word: Token,
  relationKind: ast.RelationKind,
  relation: ast.Name,
  properties: Maybe<ast.Property[]>,
  query: ast.Select,
): ast.Derive {
  const span = word.span;
  return {
    kind: 'derive',
    relationKind,
    name: relation,
    properties: properties ?? [],
    query,
    span,
  };
}

export function columnDefinition(
  columnName: ast.Name,
  type: ast.TypeName,
  notNull: boolean,
  isKey: boolean,
): ast.ColumnDefinition {
  return { kind: 'column', name: columnName, type, notNull, isKey };
}

export function primaryKey(word: Token, columns: ast.Name[]): ast.PrimaryKey {
  return { kind: 'key', columns, span: word.span };
}

export function property(key: Token, value: Token): ast.Property {
  return { key: key.value, value: value.value, span: key.span, valueSpan: value.span };
}

// Types

export function namedType(word: Token, sizes: Token[], suffix: Maybe<string>): ast.TypeName {
  return {
    kind: 'named',
    name: suffix ? `${word.text} ${suffix}` : word.text,
    sizes: sizes.map((size) => Number(size.value)),
    span: word.span,
  };
}

export function arrayType(word: Token, element: ast.TypeName): ast.TypeName {
  return { kind: 'array', element, span: word.span };
}

export function mapType(word: Token, key: ast.TypeName, value: ast.TypeName): ast.TypeName {
  return { kind: 'map', key, value, span: word.span };
}

export function structType(
  word: Token,
  fields: { name: ast.Name; type: ast.TypeName }[],
): ast.TypeName {
  return { kind: 'struct', fields, span: word.span };
}

// Queries

type SelectParts = [
  word: Token,
  distinct: Token | null,
  items: ast.SelectItem[],
  from: ast.Source | null,
  where: ast.Expression | null,
  groupBy: ast.Expression[] | null,
  having: ast.Expression | null,
  partitionBy: ast.Expression[] | null,
  orderBy: ast.SortItem[] | null,
  limit: ast.Limit | null,
];

export function select(parts: unknown[]): ast.Select {
  const [word, distinct, items, from, where, groupBy, having, partitionBy, orderBy, rowLimit] =
    parts as SelectParts;
  return {
    kind: 'select',
    distinct: distinct !== null,
    items,
    from: from ?? undefined,
    where: where ?? undefined,
    groupBy: groupBy ?? [],
    having: having ?? undefined,
    partitionBy: partitionBy ?? [],
    orderBy: orderBy ?? [],
    limit: rowLimit ?? undefined,
    span: word.span,
  };
}

export function star(token: Token, of?: ast.Expression): ast.SelectItem {
  return { kind: 'star', of, span: token.span };
}

export function selectExpression(
  expression: ast.Expression,
  alias: Maybe<ast.Name>,
): ast.SelectItem {
  return { kind: 'expression', expression, alias: alias ?? undefined };
}

export function source(
  read: Pick<ast.Source, 'relation' | 'window'>,
  alias: Maybe<ast.Name>,
  properties: Maybe<ast.Property[]>,
): ast.Source {
  return { ...read, alias: alias ?? undefined, properties: properties ?? [] };
}

export function window(word: Token, args: ast.WindowArgument[]): ast.WindowCall {
  return { name: word.text, args, span: word.span };
}

export function windowArgument(word: Token, value: ast.Duration | string): ast.WindowArgument {
  return { name: word.text, value, span: word.span };
}

export function duration(count: Token, unit: Token): ast.Duration {
  return { count: count.value, unit: name(unit), span: { ...count.span, end: unit.span.end } };
}

export function sortItem(
  expression: ast.Expression,
  direction: Maybe<Token>,
  nulls: Maybe<Token>,
): ast.SortItem {
  const nullsFirst = nulls ? nulls.text === 'FIRST' : undefined;
  return { expression, descending: direction?.text === 'DESC', nullsFirst };
}

export function limit(word: Token, count: Token, skip: Maybe<Token>): ast.Limit {
  return { count: Number(count.value), skip: Number(skip?.value ?? 0), span: word.span };
}

// Expressions

export function literal(token: Token, form: ast.LiteralForm): ast.Literal {
  return { kind: 'literal', form, text: token.value, span: token.span };
}

export function interval(length: ast.Duration): ast.Expression {
  return { kind: 'interval', duration: length, span: length.span };
}

export function column(columnName: ast.Name): ast.Expression {
  return { kind: 'column', name: columnName, span: columnName.span };
}

export function field(of: ast.Expression, fieldName: ast.Name): ast.Expression {
  return { kind: 'field', of, name: fieldName, span: fieldName.span };
}

export function subscript(
  of: ast.Expression,
  bracket: Token,
  args: ast.Expression[],
): ast.Expression {
  const word = of.kind === 'column' && !of.name.quoted ? of.name.text.toUpperCase() : '';
  if (word === 'ARRAY' || word === 'MAP') return { kind: 'call', name: word, args, span: of.span };
  return { kind: 'subscript', of, args, span: bracket.span };
}

/** Arguments that were left out are dropped. */
export function call(word: Token, callName: string, args: Maybe<ast.Expression>[]): ast.Call {
  const given = args.filter((arg) => arg !== null && arg !== undefined);
  return { kind: 'call', name: callName, args: given, span: word.span };
}

export type Arguments = Pick<ast.Call, 'args' | 'star' | 'distinct'>;

export function functionCall(
  word: Token,
  list: Arguments,
  filter: Maybe<ast.Expression>,
): ast.Call {
  return { kind: 'call', name: word.text, ...list, filter: filter ?? undefined, span: word.span };
}

export function infix(parts: unknown[]): ast.Expression {
  const [left, operator, right] = parts as [ast.Expression, Token, ast.Expression];
  return call(operator, operator.text === '!=' ? '<>' : operator.text, [left, right]);
}

export function prefix(parts: unknown[]): ast.Expression {
  const [operator, value] = parts as [Token, ast.Expression];
  const isNumber = value.kind === 'literal' && value.form === 'number';
  // The lowest BIGINT can only be written as one literal.
  if (operator.text === '-' && isNumber && !value.text.startsWith('-')) {
    return { ...value, text: `-${value.text}` };
  }
  return call(operator, operator.text, [value]);
}

/** A chain of ANDs or ORs is one node, however long. */
export function logical(parts: unknown[]): ast.Expression {
  const [left, operator, right] = parts as [ast.Expression, Token, ast.Expression];
  const kind = operator.text === 'AND' ? 'and' : 'or';
  const args = left.kind === kind ? [...left.args, right] : [left, right];
  return { kind, args, span: operator.span };
}

export function negated(not: Maybe<Token>, condition: ast.Expression): ast.Expression {
  return not ? call(not, 'NOT', [condition]) : condition;
}

export function between(
  word: Token,
  value: ast.Expression,
  low: ast.Expression,
  high: ast.Expression,
): ast.Expression {
  const args = [call(word, '>=', [value, low]), call(word, '<=', [value, high])];
  return { kind: 'and', args, span: word.span };
}

export function inList(word: Token, value: ast.Expression, list: ast.Expression[]): ast.Expression {
  return { kind: 'in', value, list, span: word.span };
}

export function caseOf(
  word: Token,
  subject: Maybe<ast.Expression>,
  given: ast.Branch[],
  otherwise: ast.Expression | undefined,
): ast.Expression {
  const branches = given.map(({ when, then }) => ({
    when: subject ? { ...call(word, '=', [subject, when]), span: when.span } : when,
    then,
  }));
  return { kind: 'case', branches, otherwise, span: word.span };
}

export function cast(word: Token, value: ast.Expression, type: ast.TypeName): ast.Expression {
  return { kind: 'cast', value, type, orNull: word.text === 'TRY_CAST', span: word.span };
}
