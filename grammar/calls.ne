# Calls with words between their arguments. src/sql/call-nodes.ts turns them into ordinary calls.

# nearley hands settings and macros up from an included file, never down, so these serve weir.ne too.
@lexer tokenTypes

commas[ITEM] ->
    $ITEM ("," $ITEM):* {% ([first, rest]) => [first[0], ...rest.map((pair: any) => pair[1][0])] %}

worded_call ->
    "SUBSTRING" "(" expression "FROM" expression ("FOR" expression):? ")"
      {% ([word, , text, , start, length]) => node.call(word, 'SUBSTRING', [text, start, length?.[1]]) %}
  | "POSITION" "(" sum "IN" sum ")" {% ([word, , part, , text]) => node.call(word, 'POSITION', [part, text]) %}
  | "TRIM" "(" ("BOTH" | "LEADING" | "TRAILING"):? expression:? "FROM" expression ")"
      {% ([word, , side, characters, , text]) => calls.trim(word, side?.[0], text, characters) %}
  | "EXTRACT" "(" %word "FROM" expression ")" {% ([word, , unit, , time]) => calls.extract(word, unit, time) %}
  | "STRUCT" "(" commas[field_value] ")" {% ([word, , fields]) => calls.struct(word, fields) %}

field_value -> any_name ":=" expression {% ([name, , value]) => ({ name, value }) %}
