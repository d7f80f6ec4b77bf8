# Weir SQL. Compiled by `npm run build`; src/sql/nodes.ts makes the tree.
#
# Every statement must have exactly one parse: one rule per precedence level, lists recurse on the
# left, and the lexer drops spaces and comments. "WORD" matches a word in any letter case, and
# %word matches one that is not reserved (see RESERVED in src/sql/lexer.ts).

@preprocessor typescript
@{%
import * as calls from './call-nodes.js';
import * as node from './nodes.js';

// The parser hands in the tokens. This only tells nearley that every %name is a token type.
const tokenTypes: any = { has: () => true };
%}

@include "calls.ne"

statement ->
    explainable {% id %}
  | "EXPLAIN" explainable {% ([word, statement]) => node.explain(word, statement) %}

explainable -> create {% id %} | select {% id %}

# Relations

create ->
    "CREATE" relation_kind name "(" commas[element] ")" properties:?
      {% ([word, kind, name, , elements, , properties]) => node.declare(word, kind, name, elements, properties) %}
  | "CREATE" relation_kind name properties:? "AS" select
      {% ([word, kind, name, properties, , query]) => node.derive(word, kind, name, properties, query) %}

relation_kind ->
    "STREAM" {% () => 'stream' %}
  | ("TABLE" | "CHANGELOG") {% () => 'table' %}
  | "MATERIALIZED" "VIEW" {% () => 'view' %}

element ->
    name type ("NOT" "NULL"):? ("PRIMARY" "KEY"):?
      {% ([name, type, notNull, key]) => node.columnDefinition(name, type, notNull !== null, key !== null) %}
  | "PRIMARY" "KEY" "(" commas[name] ")" ("NOT" "ENFORCED"):?
      {% ([word, , , columns]) => node.primaryKey(word, columns) %}

properties -> "WITH" "(" commas[property] ")" {% ([, , properties]) => properties %}

property -> %string "=" property_value {% ([key, , value]) => node.property(key, value) %}

property_value ->
    (%string | %number | %word | %quoted | "TRUE" | "FALSE") {% ([[token]]) => token %}
  | "-" %number {% ([minus, number]) => node.negativeToken(minus, number) %}

type ->
    %word ("(" commas[%number] ")"):? type_suffix:?
      {% ([word, sizes, suffix]) => node.namedType(word, sizes?.[1] ?? [], suffix) %}
  | "ARRAY" "<" type ">" {% ([word, , element]) => node.arrayType(word, element) %}
  | "MAP" "<" type "," type ">" {% ([word, , key, , value]) => node.mapType(word, key, value) %}
  | ("STRUCT" | "ROW") "<" commas[field_type] ">" {% ([[word], , fields]) => node.structType(word, fields) %}

type_suffix ->
    "PRECISION" {% () => 'PRECISION' %}
  | "WITH" "LOCAL" "TIME" "ZONE" {% () => 'WITH LOCAL TIME ZONE' %}

field_type -> any_name type {% ([name, type]) => ({ name, type }) %}

# Queries

select ->
    "SELECT" "DISTINCT":? commas[select_item] from:? where:? group_by:? having:? partition_by:? order_by:? limit:?
      {% node.select %}

select_item ->
    "*" {% ([star]) => node.star(star) %}
  | postfix "." "*" {% ([of, , star]) => node.star(star, of) %}
  | expression alias:? {% ([expression, alias]) => node.selectExpression(expression, alias) %}

alias -> "AS" any_name {% ([, name]) => name %} | name {% id %}

from -> "FROM" source alias:? properties:? {% ([, source, alias, properties]) => node.source(source, alias, properties) %}

source ->
    relation_name {% ([relation]) => ({ relation }) %}
  | %word "(" relation_name "," commas[window_argument] ")"
      {% ([word, , relation, , settings]) => ({ relation, window: node.window(word, settings) }) %}

relation_name -> name {% id %} | name "." any_name {% ([schema, , name]) => node.qualified(schema, name) %}

window_argument ->
    %word "BY":? duration {% ([word, , value]) => node.windowArgument(word, value) %}
  | "ZONE" %string {% ([word, zone]) => node.windowArgument(word, zone.value) %}

duration ->
    "-":? %number %word {% ([minus, count, unit]) => node.duration(minus ? node.negativeToken(minus, count) : count, unit) %}
  | interval {% id %}

interval -> "INTERVAL" (%string | %number) %word {% ([, [count], unit]) => node.duration(count, unit) %}

where -> "WHERE" expression {% ([, condition]) => condition %}
group_by -> "GROUP" "BY" expressions {% ([, , list]) => list %}
having -> "HAVING" expression {% ([, condition]) => condition %}
partition_by -> "PARTITION" "BY" expressions {% ([, , list]) => list %}
order_by -> "ORDER" "BY" commas[sort_item] {% ([, , list]) => list %}
limit -> "LIMIT" %number ("OFFSET" %number):? {% ([word, count, skip]) => node.limit(word, count, skip?.[1]) %}

sort_item ->
    expression ("ASC" | "DESC"):? ("NULLS" ("FIRST" | "LAST")):?
      {% ([expression, direction, nulls]) => node.sortItem(expression, direction?.[0], nulls?.[1][0]) %}

# Expressions, loosest first

expressions -> commas[expression] {% id %}

expression -> expression "OR" conjunction {% node.logical %} | conjunction {% id %}

conjunction -> conjunction "AND" negation {% node.logical %} | negation {% id %}

negation -> "NOT" negation {% node.prefix %} | test {% id %}

test ->
    test "IS" "NOT":? ("NULL" | "TRUE" | "FALSE")
      {% ([value, word, not, [what]]) => node.negated(not, node.call(word, `IS ${what.text}`, [value])) %}
  | test "IS" "NOT":? "DISTINCT" "FROM" sum
      {% ([left, word, not, , , right]) => node.negated(not, node.call(word, 'IS DISTINCT FROM', [left, right])) %}
  | comparison {% id %}

comparison ->
    sum comparator sum {% node.infix %}
  | sum "NOT":? "BETWEEN" sum "AND" sum
      {% ([value, not, word, low, , high]) => node.negated(not, node.between(word, value, low, high)) %}
  | sum "NOT":? "IN" "(" expressions ")"
      {% ([value, not, word, , list]) => node.negated(not, node.inList(word, value, list)) %}
  | sum "NOT":? "LIKE" sum ("ESCAPE" string):?
      {% ([value, not, word, pattern, escape]) => node.negated(not, node.call(word, 'LIKE', [value, pattern, escape?.[1]])) %}
  | sum {% id %}

comparator -> ("=" | "<>" | "!=" | "<" | "<=" | ">" | ">=") {% ([[token]]) => token %}

sum ->
    sum "+" product {% node.infix %}
  | sum "-" product {% node.infix %}
  | sum "||" product {% node.infix %}
  | product {% id %}

product ->
    product "*" signed {% node.infix %}
  | product "/" signed {% node.infix %}
  | product "%" signed {% node.infix %}
  | signed {% id %}

signed -> "-" signed {% node.prefix %} | "+" signed {% node.prefix %} | postfix {% id %}

# ARRAY[...] and MAP[...] parse as subscripts, so that neither word has to be reserved.
postfix ->
    postfix ("." | "->") any_name {% ([of, , name]) => node.field(of, name) %}
  | postfix "[" expressions:? "]" {% ([of, bracket, list]) => node.subscript(of, bracket, list ?? []) %}
  | primary {% id %}

primary ->
    literal {% id %}
  | name {% ([name]) => node.column(name) %}
  | "(" expression ")" {% ([, inner]) => inner %}
  | "CASE" expression:? when:+ ("ELSE" expression):? "END"
      {% ([word, subject, branches, otherwise]) => node.caseOf(word, subject, branches, otherwise?.[1]) %}
  | ("CAST" | "TRY_CAST") "(" expression "AS" type ")" {% ([[word], , value, , type]) => node.cast(word, value, type) %}
  | %word "(" arguments ")" filter:?
      {% ([word, , list, , filter], _, reject) => calls.hasOwnRule(word, list) ? reject : node.functionCall(word, list, filter) %}
  | worded_call {% id %}

when -> "WHEN" expression "THEN" expression {% ([, when, , then]) => ({ when, then }) %}

arguments ->
    null {% () => ({ args: [] }) %}
  | "*" {% () => ({ args: [], star: true }) %}
  | "DISTINCT":? expressions {% ([distinct, args]) => ({ args, distinct: distinct !== null }) %}

filter -> "FILTER" "(" where ")" {% ([, , condition]) => condition %}

literal ->
    string {% id %}
  | %number {% ([token]) => node.literal(token, 'number') %}
  | %binary {% ([token]) => node.literal(token, 'binary') %}
  | ("TRUE" | "FALSE") {% ([[token]]) => node.literal(token, 'boolean') %}
  | "NULL" {% ([token]) => node.literal(token, 'null') %}
  | ("DATE" | "TIME" | "TIMESTAMP") %string {% ([[word], token]) => node.literal(token, word.text.toLowerCase()) %}
  | interval {% ([duration]) => node.interval(duration) %}

string -> %string {% ([token]) => node.literal(token, 'string') %}

name -> (%word | %quoted) {% ([[token]]) => node.name(token) %}

any_name -> name {% id %} | %reserved {% ([token]) => node.name(token) %}
