/** Words a failed parse. */
import { nearestName } from '../values/names.js';
import { SqlError } from './diagnostics.js';
import type { Token } from './lexer.js';

/** SQL that Weir does not run yet, as it looks in the tokens that end where the parse stopped. */
const NOT_YET: readonly (readonly [pattern: RegExp, feature: string])[] = [
  [/\bJOIN$|\S+ \S+ (?:LEFT|RIGHT|FULL|INNER|CROSS|OUTER)$/, 'JOIN'],
  [/\bUNION$/, 'UNION'],
  [/\) OVER \S+$/, 'OVER'],
  [/\bMATCH_RECOGNIZE \($/, 'MATCH_RECOGNIZE'],
  [/\bEMIT(?: CHANGES)?$/, 'EMIT CHANGES'],
  [/\bQUERY(?: WITH)?$/, 'QUERY WITH'],
  [/\bGROUPING SETS$/, 'GROUPING SETS'],
  [/\( SELECT$|\bFROM \($/, 'A subquery'],
  [/(?:^|\bAS )WITH$/, 'A WITH clause before SELECT'],
  [/\bIF NOT$/, 'IF NOT EXISTS'],
  [/^(?:INSERT|DROP|ALTER|DELETE|LIST|SHOW|DESCRIBE|SET|USE|BEGIN|TERMINATE|RESTART)$/, '$&'],
  [/^CREATE (?:OR|INDEX|FUNCTION|FUNCTION_SOURCE|STORE|DATABASE|SCHEMA|VIRTUAL)$/, '$&'],
];

const TOKEN_TYPES: Partial<Record<string, string>> = {
  '%word': 'a name',
  '%string': 'text in single quotes',
  '%number': 'a number',
};

const OPERATOR = /^(?:[-+*/%=<>.[]|->|<>|!=|<=|>=|\|\||AND|OR|NOT|IS|IN|LIKE|BETWEEN|FILTER)$/;

/** `at` is the first token that fits no rule, or the token count if the statement ends too soon. */
export function syntaxError(
  tokens: readonly Token[],
  at: number,
  expected: ReadonlySet<string>,
): SqlError {
  const wanted = describe(expected);
  if (at === tokens.length) {
    const { span } = tokens[at - 1];
    const end = { ...span, start: span.end };
    return new SqlError(end, 'the statement ends too soon', `Expected ${wanted}.`);
  }

  const token = tokens[at];
  const recent = tokens.slice(Math.max(0, at - 2), at + 1).map(({ text }) => text);
  for (const [pattern, feature] of NOT_YET) {
    const match = pattern.exec(recent.join(' '));
    if (match) {
      return new SqlError(token.span, `${feature.replace('$&', match[0])} is not supported yet`);
    }
  }
  const shown = token.span.source.text.slice(token.span.start, token.span.end).slice(0, 40);
  const advice = adviceFor(tokens, at, expected);
  return new SqlError(token.span, `unexpected ${shown}`, advice ?? `Expected ${wanted}.`);
}

function adviceFor(
  tokens: readonly Token[],
  at: number,
  expected: ReadonlySet<string>,
): string | undefined {
  const token = tokens[at];
  const previous = at > 0 ? tokens[at - 1] : undefined;
  if (token.text === 'CREATE' || previous?.text === 'CREATE') {
    if (at > 1) return 'Is the ; missing after the statement before?';
  }
  if (previous?.text === ',' && ['FROM', ')'].includes(token.text)) return 'Remove the last comma.';
  if (token.type === 'reserved' && expected.has('%quoted') && !expected.has('AS')) {
    return `Expected ${describe(expected)}. ${token.text} is reserved; as a name, write "${token.value}".`;
  }
  if (token.type !== 'word') return undefined;
  const keywords = [...expected].filter((word) => /^[A-Z]/.test(word));
  const nearest = nearestName(token.text, keywords);
  return nearest && `Did you mean ${nearest}?`;
}

function describe(expected: ReadonlySet<string>): string {
  if (expected.has('CASE')) return 'an expression';
  const afterValue = expected.has('||') || expected.has('IS');
  const choices = [...expected]
    .filter((item) => !(afterValue && (OPERATOR.test(item) || item === '(')))
    .flatMap((item) => (/^%\w/.test(item) ? (TOKEN_TYPES[item] ?? []) : item))
    .sort();
  if (afterValue) choices.push('an operator');
  const last = choices.pop() ?? 'the end of the statement';
  return choices.length > 0 ? `${choices.join(', ')} or ${last}` : last;
}
