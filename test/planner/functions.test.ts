import { afterEach, expect, test, vi } from 'vitest';
import { WeirError } from '../../src/errors.js';
import { functionNames, scalarFunction, SCALAR_GROUPS } from '../../src/functions/registry.js';
import { relationsOf } from '../../src/plan/relation.js';
import { planSnapshot } from '../../src/plan/snapshot.js';
import { UserFunctions } from '../../src/plan/user-functions.js';
import type { Query } from '../../src/sql/ast.js';
import { SqlError } from '../../src/sql/diagnostics.js';
import { parse } from '../../src/sql/parser.js';
import { evaluate } from '../support/evaluate.js';
import { SEED, seeded } from '../support/scratch.js';
import { simulate, values } from '../support/simulate.js';

const table = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/ +==> /));

function gives(text: string) {
  test.each(table(text))('%s is %s', async (expression, result) => {
    expect(await evaluate(expression)).toBe(result);
  });
}

/** For functions whose result is JSON text, which is easier to read without its escapes. */
function givesText(text: string) {
  test.each(table(text))('%s is the text %s', async (expression, result) => {
    expect(JSON.parse(await evaluate(expression))).toBe(result);
  });
}

afterEach(() => vi.useRealTimers());

// Text.
gives(String.raw`
  SPLIT('', ',') ==> []
  SPLIT(',a,,b,', ',') ==> ["","a","","b",""]
  SPLIT('a😀', '') ==> ["a","😀"]
  ASCII('') ==> 0
  CHR(353) || CHR(-1) || CHR(233) ==> "aé"
  OVERLAY('abcdef' PLACING 'XY' FROM 2) ==> "aXYdef"
  OVERLAY('abcdef' PLACING 'XY' FROM 0 FOR 1) || OVERLAY('abcdef' PLACING 'XY' FROM 7) ==> "abcdefabcdef"
  OVERLAY('abcdef' PLACING 'XY' FROM 5 FOR 9) ==> "abcdXY"
  TRANSLATE('hello', 'elo', 'ip') ==> "hipp"
  STR_TO_MAP('a=1,b,c=2=3,') ==> {"a":"1","b":null,"c":"2=3"}
  STR_TO_MAP('') ==> {}
  STR_TO_MAP('a:1:2;;b:', ';+', '[:]') ==> {"a":"1:2","b":""}
  HEX(-1) || ' ' || HEX('é') || ' ' || HEX(X'0a') ==> "FFFFFFFFFFFFFFFF C3A9 0A"
  UNHEX('zz') ==> null
  FROM_BASE64(TO_BASE64('é😀')) ==> "é😀"
  MD5('abc') = MD5(X'616263') ==> true
  UUID() = UUID() ==> false
  PARSE_URL('http://u:p@Ex.com:80/a/../b?x=1%20&y=#r', 'HOST') ==> "Ex.com"
  PARSE_URL('http://u:p@Ex.com:80/a/../b?x=1%20&y=#r', 'FILE') ==> "/a/../b?x=1%20&y="
  PARSE_URL('http://u:p@Ex.com:80/a/../b?x=1%20&y=#r', 'AUTHORITY') ==> "u:p@Ex.com:80"
  PARSE_URL('http://u:p@Ex.com:80/a/../b?x=1%20&y=#r', 'USERINFO') ==> "u:p"
  PARSE_URL('http://u:p@Ex.com:80/a/../b?x=1%20&y=#r', 'QUERY', 'x') ==> "1%20"
  PARSE_URL('http://ex.com', 'PATH') ==> ""
  PARSE_URL('http://ex.com', 'QUERY') ==> null
  PARSE_URL('ex.com/a', 'PATH') ==> null
  URL_ENCODE('a b*~é!') ==> "a+b*%7E%C3%A9%21"
  URL_DECODE('a+b%2') ==> null
`);

// Regular expressions.
gives(String.raw`
  REGEXP_EXTRACT('foobar', 'o(b)(x)?') ==> "ob"
  REGEXP_EXTRACT('foobar', 'o(b)(x)?', 2) ==> null
  REGEXP_EXTRACT('foobar', 'o(b)', 3) ==> null
  REGEXP_EXTRACT_ALL('a1b22', '([a-z])(\d+)') ==> ["a","b"]
  REGEXP_EXTRACT_ALL('a1b', '[a-z](\d)?', 1) ==> ["1",null]
  REGEXP_EXTRACT_ALL('a', '(\d)') ==> []
  REGEXP_COUNT('abc', 'x*') ==> 4
  REGEXP_INSTR('😀bc', 'c') * 10 + REGEXP_INSTR('abc', 'x') ==> 30
  REGEXP_REPLACE('abc', 'b*', '-') ==> "-a--c-"
  REGEXP_REPLACE('a😀', '', '-') ==> "-a-😀-"
  REGEXP_REPLACE('abc', '(?<it>b)(x)?', '$' || '{it}$2$10\$$0') ==> "abb0$bc"
  REGEXP('É', '(?i)^[\u00e0-\u00ff]$') AND REGEXP('\u00e9', '\\u00e9') ==> true
  REGEXP_SPLIT_TO_ARRAY('abc', '') ==> ["a","b","c"]
`);

// With backtracking, or a search from every place, these would not end.
gives(String.raw`
  REGEXP(REPEAT('a', 100000) || '!', '^(a+)+$') ==> false
  REGEXP_EXTRACT(REPEAT('ab', 50000) || '!', '^((a|b|ab)*)*$', 1) ==> null
  REGEXP_REPLACE(REPEAT('a', 100000), '(a)', '$1b') = REPEAT('ab', 100000) ==> true
  REGEXP_COUNT(REPEAT('a1', 100000), 'xyz\d|a\d') ==> 100000
  REGEXP_EXTRACT_ALL(REPEAT('word ', 100), '(\w+) ')[100] = 'word' ==> true
  REPEAT('a', 900000) LIKE '%a_a%a_b' ==> false
  REPEAT('😀', 4096) LIKE REPEAT('_', 4096) ==> true
`);

// Numbers.
gives(`
  TRUNCATE(1299, -2) ==> 1200
  TRUNCATE(2.9e0) + TRUNCATE(0.29e0, 2) ==> 2.29
  SIGN(-2.50) ==> -1.00
  SIGN(0.05) ==> 1.00
  SIGN(-2e0) + SIGN(0) ==> -1
  LN(0) ==> "-Infinity"
  LOG(10) ==> 2.302585092994046
  LOG(10, 1000) ==> 2.9999999999999996
`);

// Time.
gives(`
  UNIX_TIMESTAMP('2020-01-01 08:00:01 +0800', 'yyyy-MM-dd HH:mm:ss X') ==> 1577836801
  FROM_UNIXTIME(-1) ==> "1969-12-31 23:59:59"
  FROM_UNIXTIME(86400.9, 'd MMM') ==> "2 Jan"
  TO_TIMESTAMP('nope') ==> null
  TO_TIMESTAMP('2020-01-01 01:02:03.456789') ==> "2020-01-01 01:02:03.456"
  TO_TIMESTAMP('2020-01', 'yyyy-MM') ==> "2020-01-01 00:00:00"
  TO_DATE('nope') ==> null
  TO_TIMESTAMP_LTZ(1500) ==> "1970-01-01 00:00:01.5Z"
  TO_TIMESTAMP_LTZ(1.7415075e9, 0) ==> "2025-03-09 08:05:00Z"
  TO_TIMESTAMP_LTZ(1741507500123456789, 9) ==> "2025-03-09 08:05:00.123456789Z"
  TO_TIMESTAMP_LTZ(999999999999999, 0) ==> null
  TO_TIMESTAMP_LTZ('2023-01-01 00:00:00', 'yyyy-MM-dd HH:mm:ss', 'Asia/Shanghai') ==> "2022-12-31 16:00:00Z"
  TO_TIMESTAMP_LTZ('2023-01-01 05 +01', 'yyyy-MM-dd HH X', 'Asia/Shanghai') ==> "2023-01-01 04:00:00Z"
  TO_TIMESTAMP_LTZ('2024-10-27 02:30', 'yyyy-MM-dd HH:mm', 'Europe/Berlin') ==> "2024-10-27 00:30:00Z"
  CONVERT_TZ('2024-03-31 02:30:00', 'Europe/Berlin', 'UTC') ==> "2024-03-31 01:30:00"
  CONVERT_TZ('2024-10-27 02:30:00', 'Europe/Berlin', 'UTC') ==> "2024-10-27 01:30:00"
  CONVERT_TZ('2024-10-27 02:30:00', 'UTC', 'GMT+05:30') ==> "2024-10-27 08:00:00"
  CONVERT_TZ('2024-01-01T00:00:00Z', 'Asia/Tokyo', '-8') ==> "2023-12-31 16:00:00"
  CONVERT_TZ(TIMESTAMP '2024-01-01 00:00:00.000001', 'UTC', 'Asia/Tokyo') ==> "2024-01-01 09:00:00.000001"
  CONVERT_TZ('nope', 'UTC', 'UTC') ==> null
  DATE_FORMAT('2020-01-02 03:04:05', 'dd.MM') ==> "02.01"
  TIMESTAMPADD(MONTH, 1, TIMESTAMP '2024-01-31 10:00:00') ==> "2024-02-29 10:00:00"
  TIMESTAMPADD(year, -1, DATE '2024-02-29') ==> "2023-02-28"
  TIMESTAMPADD(HOUR, 1, DATE '2024-02-29') ==> "2024-02-29 01:00:00"
  TIMESTAMPADD(WEEK, 1, DATE '2024-02-29') ==> "2024-03-07"
  TIMESTAMPADD(HOUR, 2, TIME '23:00:00') ==> "01:00:00"
  TIMESTAMPADD(HOUR, -26, TIME '01:00:00') ==> "23:00:00"
  TIMESTAMPADD(MICROSECOND, 1, TIMESTAMP '2024-01-01 00:00:00') ==> "2024-01-01 00:00:00.000001"
  TIMESTAMPADD(DAY, NULL, DATE '2024-01-01') ==> null
  TIMESTAMPDIFF(MONTH, DATE '2024-01-31', DATE '2024-02-29') ==> 1
  TIMESTAMPDIFF(MONTH, DATE '2024-02-29', DATE '2024-01-31') ==> -1
  TIMESTAMPDIFF(MONTH, DATE '2024-03-31', DATE '2024-02-29') ==> -1
  TIMESTAMPDIFF(MONTH, TIMESTAMP '2024-01-15 10:00:00', TIMESTAMP '2024-02-15 09:00:00') ==> 0
  TIMESTAMPDIFF(YEAR, DATE '2024-02-29', DATE '2025-02-28') ==> 1
  TIMESTAMPDIFF(HOUR, TIMESTAMP '2024-01-15 10:00:00', TIMESTAMP '2024-01-15 08:30:00') ==> -1
  TIMESTAMPDIFF(MILLISECOND, DATE '2024-01-01', '2024-01-01 00:00:01.5') ==> 1500
  FLOOR(TIMESTAMP '2024-05-15 10:20:30.456' TO WEEK) ==> "2024-05-12 00:00:00"
  FLOOR(TIMESTAMP '1969-12-31 23:59:59.9' TO MINUTE) ==> "1969-12-31 23:59:00"
  CEIL(TIMESTAMP '2024-05-15 10:20:30.456' TO WEEK) ==> "2024-05-19 00:00:00"
  CEILING(TIMESTAMP '2024-05-15 10:20:30.456' TO QUARTER) ==> "2024-07-01 00:00:00"
  CEIL(DATE '2024-05-01' TO MONTH) ==> "2024-05-01"
  EXTRACT(MILLISECOND FROM TIMESTAMP '2024-05-15 10:20:30.456789') ==> 456
  EXTRACT(MICROSECOND FROM TIMESTAMP '2024-05-15 10:20:30.456789') ==> 456789
  EXTRACT(ISOYEAR FROM DATE '2021-01-03') ==> 2020
  DAYOFWEEK(DATE '2024-05-15') * 100 + HOUR(TIME '13:00:00') ==> 413
`);

// Reading JSON.
const OR_WHY = "DEFAULT 'empty' ON EMPTY DEFAULT 'error' ON ERROR";
gives(`
  JSON_VALUE('{"a":1.50}', '$.a') ==> "1.50"
  JSON_VALUE('{"a":true}', '$.a') ==> "true"
  JSON_VALUE('{"a":1,"a":2}', '$.a') ==> "2"
  JSON_VALUE('[9007199254740993]', '$[0]' RETURNING BIGINT) ==> 9007199254740993
  JSON_VALUE('[0.12345678901234567890123]', '$[0]' RETURNING DECIMAL(24, 23)) ==> 0.12345678901234567890123
  JSON_VALUE('["x"]', 'lax $[0]' RETURNING INT DEFAULT 7 ON ERROR DEFAULT 8 ON EMPTY) ==> 7
  JSON_VALUE('{"a":[1]}', '$.a' ${OR_WHY}) ==> "error"
  JSON_VALUE('{"a":[1]}', 'lax $.a' ${OR_WHY}) ==> "empty"
  JSON_VALUE('{"a":[1]}', '$.b' ${OR_WHY}) ==> "error"
  JSON_VALUE('{"a":[1]}', 'lax $.b' ${OR_WHY}) ==> "empty"
  JSON_VALUE('{"a":null}', 'strict $.a' ${OR_WHY}) ==> "error"
  JSON_VALUE('{', 'lax $.a' ${OR_WHY}) ==> "empty"
  JSON_VALUE('{', 'strict $.a' ${OR_WHY}) ==> "error"
  JSON_VALUE(REPEAT('[', 100000), '$[0]' ${OR_WHY}) ==> "error"
  JSON_VALUE(NULL, 'lax $.a' ${OR_WHY}) ==> null
  JSON_VALUE('{"a":[1]}', '$.a[*]') ==> null
  JSON_VALUE('{"a":[1,3]}', '$.a[-1]') || JSON_VALUE('{"a":[1,3]}', '$.a.length()') ==> "32"
  JSON_VALUE('{"a b":1}', '$.[''a b'']') ==> "1"
  JSON_VALUE('{"a":[{"b":1}]}', 'lax $.a.b') ==> null
  JSON_EXISTS('{"a":null}', '$.a') ==> false
  JSON_EXISTS('{"a":false}', '$.a') ==> true
  JSON_EXISTS('{"a":1}', '$.b' TRUE ON ERROR) ==> true
  JSON_EXISTS('{', 'lax $.b' TRUE ON ERROR) ==> false
  JSON_EXISTS('{"a":[]}', '$.a[*]') ==> true
  JSON_EXISTS('{"a":[]}', '$.a[0]' UNKNOWN ON ERROR) ==> null
  JSON_QUERY('{"a":1}', 'lax $.b' WITH ARRAY WRAPPER) ==> null
  JSON_QUERY('{"a":1}', '$.x[*].b') ==> null
  JSON_QUERY('[1,"x",null,[2]]', '$' RETURNING ARRAY<VARCHAR>) ==> ["1","x",null,"[2]"]
  JSON_QUERY('{}', '$' RETURNING ARRAY<VARCHAR> EMPTY ARRAY ON ERROR) ==> []
  JSON_EXTRACT_ALL('{', '$.a') ==> []
  JSON_EXTRACT_ALL('[true, 1, false]', '$[?(@ == true)]') ==> ["true"]
  JSON_STRING(NULL) ==> null
`);

givesText(`
  JSON_QUERY('{"a":1}', '$.a' EMPTY ARRAY ON EMPTY EMPTY OBJECT ON ERROR) ==> {}
  JSON_QUERY('{"a":1}', 'lax $.a' EMPTY ARRAY ON EMPTY EMPTY OBJECT ON ERROR) ==> []
  JSON_QUERY('{"a":{}}', '$.a' WITH CONDITIONAL ARRAY WRAPPER) ==> [{}]
  JSON_QUERY('{"a":[1]}', '$.a' WITH CONDITIONAL ARRAY WRAPPER) ==> [1]
  JSON_QUERY('{"a":[1,2]}', '$.a[*]' WITH ARRAY WRAPPER) ==> [[1,2]]
  JSON_QUERY('{"a":[{"b":1},{"c":2}]}', '$.a[*].b' WITHOUT ARRAY WRAPPER) ==> [1]
  JSON_QUERY('{"a":1}', 'lax $.x[*].b') ==> []
  JSON_QUERY('{"a":[{"b":1},{"c":{"b":3}}],"b":2}', '$..b') ==> [2,1,3]
  JSON_QUERY('[1,2,3,4]', '$[1:3]') || JSON_QUERY('[1,2,3,4]', '$[0,2]') ==> [2,3][1,3]
  JSON_QUERY('[{"b":1},{"b":3}]', '$[?(@.b > 1)]') ==> [{"b":3}]
  JSON_QUERY('[{"b":1,"c":"x"},{"b":2},{"b":3,"c":"y"}]', '$[?(!@.c || @["c"] == "y" && @.b > $[0].b)].b') ==> [2,3]
  JSON_QUERY('[9007199254740992,9007199254740993]', '$[?(@ > 9007199254740992)]') ==> [9007199254740993]
  JSON_EXTRACT_FIRST('{"s":"a"}', '$.s') ==> "a"
`);

// Making JSON.
givesText(`
  JSON_OBJECT() || JSON_ARRAY() || JSON_OBJECT(NULL ON NULL) || JSON_ARRAY(ABSENT ON NULL) ==> {}[]{}[]
  JSON_OBJECT('b' VALUE 1, 'a' VALUE NULL, 'b' VALUE 2.50) ==> {"a":null,"b":2.50}
  JSON_OBJECT(KEY 'a' VALUE NULL, KEY ('b') || 'c' VALUE 9007199254740993 ABSENT ON NULL) ==> {"bc":9007199254740993}
  JSON_OBJECT('a', '1}', 'b', JSON('{"x": 1}')) ==> {"a":"1}","b":{"x":1}}
  JSON_ARRAY(1, NULL, JSON_OBJECT(), '{}', JSON_QUERY('[1]', '$'), JSON_STRING(1)) ==> [1,{},"{}","[1]","1"]
  JSON_ARRAY(NULL, STRUCT(a := 1) NULL ON NULL) ==> [null,{"a":1}]
  JSON_ARRAY(TIMESTAMP '2020-01-01 01:02:03.4', TO_TIMESTAMP_LTZ(0, 3), X'ff') ==> ["2020-01-01T01:02:03.4","1970-01-01T00:00:00Z","/w=="]
  JSON_STRING(JSON_ARRAY(1)) || JSON_UNQUOTE('[1, 2]') ==> [1][1, 2]
`);

// Arrays and maps.
gives(`
  ARRAY_CONTAINS(ARRAY[1, NULL], NULL) ==> true
  ARRAY_CONTAINS(ARRAY[1, NULL], 2) ==> false
  ARRAY_CONTAINS(ARRAY[1, 2], 2.0) ==> true
  ARRAY_CONTAINS(NULL, 2) ==> null
  ARRAY_POSITION(ARRAY[1, NULL], NULL) ==> null
  ARRAY_POSITION(ARRAY[1], 2) ==> 0
  ARRAY_REMOVE(ARRAY[1, NULL], NULL) ==> [1]
  ARRAY_APPEND(ARRAY[ARRAY[1]], ARRAY[2.5]) ==> [[1.0],[2.5]]
  ARRAY_JOIN(ARRAY['a', NULL, 'b'], '-') ==> "a-b"
  ARRAY_SLICE(ARRAY[1, 2, 3, 4], 0, 0) ==> [1]
  ARRAY_SLICE(ARRAY[1, 2, 3, 4], -3, -2) ==> [2,3]
  ARRAY_SLICE(ARRAY[1, 2, 3, 4], -9, 9) ==> [1,2,3,4]
  ARRAY_SLICE(ARRAY[1, 2, 3, 4], 1, -9) ==> []
  ARRAY_SLICE(ARRAY[1, 2, 3, 4], 3, 2) ==> []
  ARRAY_SORT(ARRAY[10, NULL, 9]) ==> [null,9,10]
  ARRAY_SORT(ARRAY[10, NULL, 9], TRUE, FALSE) ==> [9,10,null]
  ARRAY_UNION(ARRAY[2, 2, 1], ARRAY[3, 1]) ==> [2,1,3]
  ARRAY_INTERSECT(ARRAY[2, NULL, 1, 2], ARRAY[2, 2, NULL]) ==> [2,null]
  ARRAY_EXCEPT(ARRAY[2, 2, 1, 1], ARRAY[2]) ==> [1]
  ARRAY_DISTINCT(ARRAY[ARRAY[1], ARRAY[1], NULL, NULL]) ==> [[1],null]
  ARRAY_DISTINCT(ARRAY[NULL, NULL]) ==> [null]
  ARRAY_CONCAT(ARRAY[1], NULL) ==> null
  ARRAY_CONCAT(ARRAY[ARRAY[1]], ARRAY[ARRAY[2]]) ==> [[1],[2]]
  ARRAY_MAX(ARRAY[]) ==> null
  ELEMENT(ARRAY[]) ==> null
`);

// Where Flink gives a value that cannot be what was meant, and Weir does not follow it.
gives(`
  ASCII('é') ==> 233
  HEX(UNHEX('141')) ==> "0141"
  OVERLAY('abcdef' PLACING 'XY' FROM 2 FOR 0) ==> "aXYbcdef"
  UNIX_TIMESTAMP('nope') ==> null
  TO_TIMESTAMP('2020-02-30 00:00:00') ==> null
  TO_DATE('01/02/2020', 'yyyy-MM-dd') ==> null
  TO_TIMESTAMP_LTZ(1.5, 0) ==> "1970-01-01 00:00:01.5Z"
  TIMESTAMPDIFF(MONTH, TIMESTAMP '2024-03-15 09:00:00', TIMESTAMP '2024-01-15 10:00:00') ==> -1
  CEIL(TIMESTAMP '2024-05-01 10:00:00' TO MONTH) ==> "2024-06-01 00:00:00"
  CEIL(TIME '23:20:00' TO HOUR) ==> "00:00:00"
`);

test.each(
  table(String.raw`
  REGEXP('a', '(') ==> is not valid: missing closing )
  REGEXP('a', '(a)\1') ==> has a backreference
  REGEXP('a', 'a(?=b)') ==> has a lookahead or lookbehind
  REGEXP('a', '(?<!b)a') ==> has a lookahead or lookbehind
  REGEXP('a', '(abcdefghijklm){1000}') ==> repeats too much
  REGEXP_REPLACE('a', 'a', '$1') ==> names a group that the pattern does not have
  REGEXP_REPLACE('a', 'a', '5 $') ==> has a stray $
  STR_TO_MAP('a', '[', '=') ==> is not valid
  SHA2('a', 100) ==> must be one of 224, 256, 384, 512
  PARSE_URL('a', 'PORT') ==> is not one of PROTOCOL
  PARSE_URL('a', 'HOST', 'k') ==> only QUERY takes a key
  RAND(1) ==> takes no seed
  RAND_INTEGER(1, 10) ==> takes no seed
  TIMESTAMPADD(FORTNIGHT, 1, NOW()) ==> is not one of YEAR
  TIMESTAMPADD(UPPER('day'), 1, NOW()) ==> the unit must be one of YEAR
  TIMESTAMPADD(DAY, 1.5, NOW()) ==> does not take
  TIMESTAMPDIFF() ==> does not take no arguments
  FLOOR(1.5 TO DAY) ==> does not take
  YEAR(TIME '10:00:00') ==> a TIME has no YEAR
  TO_TIMESTAMP('a', 'qq') ==> has the letter q
  TO_TIMESTAMP_LTZ(1, 12) ==> from 0 to 9
  CONVERT_TZ('a', 'UTC', 'Mars/Olympus') ==> is not a time zone
  JSON_VALUE('1', 'a.b') ==> needs $ at character 1
  JSON_VALUE('1', '$.a.sum()') ==> the only function is length()
  JSON_VALUE('1', '$', 'x') ==> does not take
  JSON_VALUE('1', '$' RETURNING ARRAY<INT>) ==> returns a scalar
  JSON_QUERY('1', '$' RETURNING INT) ==> returns VARCHAR or an ARRAY
  JSON_QUERY('1', '$' RETURNING ARRAY<INT> EMPTY OBJECT ON EMPTY) ==> does not fit RETURNING ARRAY
  JSON_OBJECT(1 VALUE 2) ==> with text as each key
  JSON_OBJECT('a') ==> takes pairs
  JSON_ARRAY(DISTINCT 1) ==> is not an aggregate
  ARRAY_CONTAINS(ARRAY[1], 'a') ==> does not take
`),
)('%s is refused with %s', (expression, message) => {
  const plan = () => {
    const [select] = parse({ path: 'test', text: `SELECT ${expression}` });
    planSnapshot(select as Query, { relations: relationsOf([]), functions: new UserFunctions() });
  };
  expect(plan).toThrow(SqlError);
  expect(plan).toThrow(message);
});

test.each(
  table(`
  REGEXP('a', '(' || '') ==> missing closing )
  REGEXP('a', REPEAT('a', 5000)) ==> at most 4096 characters
  'a' LIKE REPEAT('a', 100000) ==> at most 4096 characters
  REGEXP_COUNT(REPEAT('a', 100000), 'a*b|a') ==> reads this text too many times over
  REGEXP_REPLACE(REPEAT('a', 2000), 'a', REPEAT('b', 2000)) ==> longer than 1000000 characters
  ARRAY_JOIN(SPLIT(REPEAT('a', 2000), ''), REPEAT('b', 2000)) ==> longer than 1000000 characters
  FROM_BASE64('!!') ==> is not base64
  RAND_INTEGER(0) ==> a bound above 0
  TIMESTAMPADD(YEAR, 9223372036854775807, NOW()) ==> outside the years
  TIMESTAMPADD(DAY, -9223372036854775807, DATE '2020-01-01') ==> outside the years
  TIMESTAMPDIFF(NANOSECOND, DATE '1000-01-01', DATE '2000-01-01') ==> does not fit BIGINT
  TO_TIMESTAMP('a', REPEAT('-', 100000)) ==> longer than 1000 characters
  JSON_VALUE('{', '$.a' ERROR ON ERROR) ==> malformed JSON
  JSON_VALUE('{}', 'lax $.a' ERROR ON EMPTY) ==> finds no value
  JSON_EXISTS('{}', '$.a' ERROR ON ERROR) ==> finds no value
  JSON_QUERY(REPEAT('[', 150) || REPEAT(']', 150), '$' || REPEAT('..*', 9)) ==> looks at more than
  JSON_QUERY(REPEAT('[', 150) || '"' || REPEAT('a', 100000) || '"' || REPEAT(']', 150), '$..*' WITH ARRAY WRAPPER) ==> longer than
  JSON_EXISTS('1', '$[?' || REPEAT('(', 990)) ==> needs @, $ or a value
  JSON_OBJECT(NULL VALUE 1) ==> cannot be NULL
  JSON('{') ==> malformed JSON
  ELEMENT(ARRAY[1, 2]) ==> one element at most
  MAP_FROM_ARRAYS(ARRAY[1, 2], ARRAY[1]) ==> 2 keys for 1 values
`),
)('%s fails with %s', async (expression, message) => {
  const error: unknown = await evaluate(expression).catch((thrown: unknown) => thrown);
  expect((error as Error).message).toContain(message);
  // Only a ValueError is turned into one; anything else would stop a task.
  expect(error).toBeInstanceOf(WeirError);
});

test('the clock is read in UTC', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2025, 2, 9, 23, 59, 58, 750) });
  const readings = ['NOW', 'LOCALTIMESTAMP', 'CURRENT_DATE', 'CURRENT_TIME', 'UNIX_TIMESTAMP'];
  expect(await Promise.all(readings.map((name) => evaluate(`${name}()`)))).toEqual([
    '"2025-03-09 23:59:58.75Z"',
    '"2025-03-09 23:59:58.75"',
    '"2025-03-09"',
    '"23:59:58"',
    '1741564798',
  ]);
});

test('UNIX_TIMESTAMP is nondeterministic only when it reads the clock', () => {
  const definition = scalarFunction('UNIX_TIMESTAMP');
  expect([0, 1].map((count) => definition?.nondeterministic?.(count))).toEqual([true, false]);
});

test('no two functions share a name', () => {
  const names = Object.values(SCALAR_GROUPS).flatMap((group) =>
    group.flatMap(({ names }) => names),
  );
  expect(names).toEqual([...new Set(names)]);
});

test('any function with any arguments gives a value, is refused, or faults the row', async () => {
  const random = seeded(SEED);
  const pick = <T>(choices: T[]) => choices[random(choices.length)];
  const names = functionNames().filter((name) => scalarFunction(name));
  const samples =
    `NULL; 0; -1; 3; 9223372036854775807; 0.5; 1e300; SQRT(-1); TRUE; ''; 'a😀'; '$'; 'DAY';
    'UTC'; X'ff'; DATE '0000-01-01'; TIME '10:00:00'; TIMESTAMP '9999-12-31 23:59:59.999999999';
    INTERVAL '1' DAY; ARRAY[]; ARRAY[1, NULL]; ARRAY[INTERVAL '1' DAY]; MAP['a', 1]; STRUCT(a := 1)`.split(
      /;\s+/,
    );
  for (let run = 0; run < 3000; run++) {
    const expression = `${pick(names)}(${Array.from({ length: random(4) }, () => pick(samples)).join(', ')})`;
    await evaluate(expression).then(JSON.parse, (error: unknown) => {
      if (error instanceof SqlError || error instanceof WeirError) return;
      throw new Error(expression, { cause: error });
    });
  }
});

test('keywords of these functions still serve as columns', async () => {
  const simulation = simulate();
  await simulation.deploy('CREATE STREAM pairs (key VARCHAR, value INT, day DATE)');
  await simulation.append('pairs', values([{ key: 'k', value: 2, day: '2025-03-09' }]));
  const query = `SELECT JSON_OBJECT(key VALUE value - 1, KEY key || '2' VALUE value) AS o,
    TIMESTAMPADD(day, value, day) AS d FROM pairs`;
  expect(await simulation.query(query)).toEqual([
    String.raw`{"o":"{\"k\":1,\"k2\":2}","d":"2025-03-11"}`,
  ]);
});

test('a member of JSON_OBJECT never has two parses', () => {
  const words = ['KEY', 'VALUE', '(VALUE)', '-', '||'];
  let members = [''];
  for (let length = 1; length <= 5; length++) {
    members = members.flatMap((member) => words.map((word) => `${member} ${word}`));
    for (const member of members) {
      try {
        parse({ path: 'test', text: `SELECT JSON_OBJECT(${member})` });
      } catch (error) {
        if (!(error instanceof SqlError)) throw new Error(member, { cause: error });
      }
    }
  }
});
