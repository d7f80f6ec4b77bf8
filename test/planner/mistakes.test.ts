import { expect, test } from 'vitest';
import { messageOf } from '../../src/errors.js';
import { planProject } from '../../src/plan/project.js';
import { SqlError } from '../../src/sql/diagnostics.js';
import { RESERVED } from '../../src/sql/lexer.js';
import { parse } from '../../src/sql/parser.js';
import rules from '../../src/sql/grammar.generated.js';
import { SEED, seeded } from '../support/scratch.js';

const SOURCES = `
  CREATE STREAM rides (cab VARCHAR, fare DOUBLE, at TIMESTAMP, stops ARRAY<VARCHAR>, car STRUCT<make VARCHAR>, "aB" INT, "Ab" INT);
  CREATE TABLE cabs (cab VARCHAR PRIMARY KEY, depot VARCHAR);`;

const plan = (text: string) =>
  planProject([
    { path: 'sources.sql', text: SOURCES },
    { path: 'main.sql', text },
  ]);

function mistakeIn(text: string) {
  try {
    plan(text);
  } catch (error) {
    return messageOf(error);
  }
  return 'no mistake';
}

test('a mistake has its file, line, column and a caret', () => {
  expect(mistakeIn('CREATE STREAM dear AS\r\n\tSELECT cab FROM rides WHERE fair > 80')).toBe(
    [
      'main.sql:2:30: unknown column fair',
      '  2 |  SELECT cab FROM rides WHERE fair > 80',
      '    |                              ^^^^',
      'Did you mean fare?',
    ].join('\n'),
  );
});

test('independent mistakes are shown together, and those that follow from them are not', () => {
  const message = mistakeIn(
    `CREATE STREAM a AS SELECT x FROM rides; CREATE STREAM b AS SELECT * FROM a; CREATE STREAM c AS SELECT y FROM rides`,
  );
  expect(message.match(/main\.sql:\S+ .*/g)).toEqual([
    'main.sql:1:27: unknown column x',
    'main.sql:1:103: unknown column y',
  ]);
});

const cases = String.raw`
  S cab, FROM rides ==> unexpected FROM ==> Remove the last comma
  S cab FROM rides WHERE ==> ends too soon ==> Expected an expression
  S cab FROM rides GRUOP BY cab ==> unexpected BY
  S 'open FROM rides ==> string is never closed
  S ‘a’ FROM rides ==> Use straight quotes
  S 1a FROM rides ==> neither a number nor a name
  S cab FROM rides CREATE STREAM t AS SELECT 1 ==> Is the ; missing
  CREAT STREAM s (a INT) ==> Did you mean CREATE?
  CREATE STREAM s (from INT) ==> FROM is reserved; as a name, write "from"
  S * FROM rides r LEFT JOIN cabs c ON TRUE ==> JOIN is not supported yet
  S * FROM rides JOIN cabs ON TRUE ==> JOIN is not supported yet
  S * FROM (SELECT 1) ==> A subquery is not supported yet
  S COUNT(*) OVER (ORDER BY at) FROM rides ==> OVER is not supported yet
  S cab FROM rides EMIT CHANGES ==> EMIT CHANGES is not supported yet
  S cab FROM rides WHERE TRUE QUERY WITH ('query.name' = q) ==> QUERY WITH is not supported yet
  S cab FROM SESSION(rides, GAP 1 MINUTE) ==> SESSION is not supported yet
  INSERT INTO s SELECT 1 ==> INSERT is not supported yet
  SELECT 1 ==> holds only CREATE statements
  S * FROM ride ==> unknown relation ride ==> Did you mean rides?
  S ab FROM rides ==> ab could mean aB or Ab
  S "hello" FROM rides ==> text is written 'hello'
  S car->mkae FROM rides ==> unknown field mkae ==> Did you mean make?
  S stops[0] FROM rides ==> arrays start at 1
  S UPER(cab) FROM rides ==> Did you mean UPPER?
  S cab + 1 FROM rides ==> + does not take VARCHAR and INTEGER
  S cab FROM rides WHERE fare ==> must be BOOLEAN
  S cab FROM rides WHERE at > 'soon' ==> "soon" is not a timestamp
  S COALESCE(cab, fare) FROM rides ==> mix VARCHAR and DOUBLE
  S CAST(at AS INT) FROM rides ==> TIMESTAMP(6) cannot be cast to INTEGER
  S NULL AS nothing FROM rides ==> nothing has no type
  S cab, fare AS cab FROM rides ==> two columns are named cab
  S cab FROM rides ORDER BY cab ==> cannot have ORDER BY or LIMIT
  S cab FROM rides WHERE COUNT(*) > 1 ==> Put the condition in HAVING
  S window_start FROM rides ==> It comes with a window
  S cab, SUM(fare) FROM rides GROUP BY cab ==> Use CREATE TABLE ==> group by a window
  S cab, SUM(fare) FROM TUMBLE(rides, SIZE 1 DAY) GROUP BY cab ==> add window_start and window_end to GROUP BY
  S cab FROM cabs ==> the rows of its source change
  S fare FROM TUMBLE(rides, SIZE 1 DAY) GROUP BY window_start ==> fare is neither in GROUP BY nor in an aggregate
  S SUM(MAX(fare)) FROM TUMBLE(rides, SIZE 1 DAY) GROUP BY window_start ==> MAX cannot be used in another aggregate
  S SUM(cab) FROM TUMBLE(rides, SIZE 1 DAY) GROUP BY window_start ==> SUM does not take VARCHAR
  S cab FROM TUMBLE(cabs, SIZE 1 DAY) ==> a window cannot take cabs
  S cab FROM TUMBLE(rides, SIZE 0 DAYS) ==> SIZE must be more than zero
  S cab FROM TUMBLE(rides, SIZE 1 MONTH) ==> It has no fixed length
  S cab FROM TUMBLE(rides, SIZE 1 DAY, ZONE 'Berlin') ==> unknown time zone 'Berlin'
  S cab FROM TUMBLE(rides, SIZE 1 DAY, ADVANCE BY 1 HOUR) ==> TUMBLE takes no ADVANCE
  S cab FROM HOP(rides, SIZE 1 DAY) ==> HOP needs ADVANCE
  S cab FROM HOP(rides, SIZE 1 DAY, ADVANCE BY 2 DAYS) ==> some rows would be in no window
  S cab FROM HOP(rides, SIZE 1 DAY, ADVANCE BY 1 MILLISECOND) ==> more than 100000 slices
  S cab FROM HOP(rides, SIZE 1 DAY, ADVANCE BY 1 SECOND) ==> for more than 1000 windows
  S * FROM sys.rejects ==> a processor cannot read sys.rejects
  S * FROM s ==> cycle: s reads s
  CREATE STREAM s WITH ('topic' = 'rides') AS SELECT * FROM rides ==> cycle
  CREATE TABLE t AS SELECT cab FROM rides ==> a TABLE needs a key
  CREATE TABLE t AS SELECT COUNT(*) FROM rides GROUP BY cab ==> cab is not selected
  CREATE TABLE t AS SELECT * FROM cabs PARTITION BY cab ==> PARTITION BY is for streams
  CREATE TABLE t (a INT) ==> needs a PRIMARY KEY
  CREATE STREAM s (a INT PRIMARY KEY) ==> a STREAM has no PRIMARY KEY
  CREATE STREAM Rides (a INT) ==> already defined at sources.sql:2
  CREATE STREAM s (a INT, a INT) ==> the column a occurs twice
  CREATE STREAM s (a INTEGR) ==> Did you mean INTEGER?
  CREATE STREAM s (a DECIMAL(39)) ==> from 1 to 38
  CREATE STREAM s (a INT(5)) ==> INTEGER takes no numbers
  CREATE STREAM "a b" (a INT) ==> cannot be the name of a topic
  CREATE STREAM s (a INT) WITH ('topic' = '_weir.catalog') ==> Weir's own
  CREATE STREAM s (a INT) WITH ('topic.partition' = 1) ==> Did you mean topic.partitions?
  CREATE STREAM s (a INT) WITH ('topic.partitions' = 0) ==> at least 1
  CREATE STREAM s (a INT) WITH ('topic' = 'a', 'topic' = 'b') ==> given twice
  CREATE STREAM s (a INT) WITH ('value.format' = 'avro') ==> the format "avro" is not supported
  CREATE STREAM s (a INT) WITH ('key.columns' = 'a') ==> 'key.columns' is not supported yet
  CREATE STREAM s (a INT) WITH ('timestamp' = 'a') ==> cannot be the event time
  CREATE STREAM s (a INT) WITH ('timestamp.format' = 'HH:mm') ==> needs a year
  CREATE STREAM s WITH ('timestamp.format' = 'dd.MM.yyyy') AS SELECT at FROM rides ==> select DATE_FORMAT
  CREATE STREAM s WITH ('timestamp.unit' = 'seconds') AS SELECT at FROM rides ==> only if its 'timestamp' is a BIGINT
  CREATE STREAM s WITH ('source.allow.latency.millis' = 1) AS SELECT cab FROM rides ==> follows the source in FROM
  CREATE MATERIALIZED VIEW v WITH ('retention.clock' = 'event') AS SELECT cab FROM rides ==> needs 'retention.millis'
`;

test.each(
  cases
    .trim()
    .split('\n')
    .map((line) => line.trim().split(' ==> ')),
)('%s', (sql, ...wanted) => {
  const message = mistakeIn(sql.replace(/^S /, 'CREATE STREAM s AS SELECT '));
  expect(message).toMatch(/^main\.sql:1:\d+: /);
  for (const words of wanted.filter((each) => typeof each === 'string'))
    expect(message).toContain(words);
});

test.each([
  ['('.repeat(5000), 'nested more than 200 deep'],
  [`${'- '.repeat(300)}fare`, 'nested more than 200 deep'],
  [Array(5000).fill('fare').join('+'), 'nested more than 200 deep'],
  [Array(20_000).fill('1').join(','), 'at most 20000'],
  [`${'('.repeat(60)}TRUE${' BETWEEN TRUE AND TRUE)'.repeat(60)}`, 'too large'],
])('input past a limit is refused (%#)', (expression, message) => {
  expect(mistakeIn(`CREATE STREAM s AS SELECT ${expression} FROM rides`)).toContain(message);
});

test.each([
  ["WITH ('timestamp' = 'other')", 1],
  ["WITH ('outside.producers' = true)", 1],
  ["WITH ('timestamp' = 't')", 0],
  ['', 0],
])(
  'a window over a relation defined %j gets %i warnings about its watermark',
  (properties, count) => {
    const { processors } = plan(`CREATE STREAM a (t BIGINT, other BIGINT) WITH ('timestamp' = 't');
    CREATE STREAM b ${properties} AS SELECT * FROM a;
    CREATE STREAM c AS SELECT COUNT(*) FROM TUMBLE(b, SIZE 1 DAY) GROUP BY window_end`);
    expect(processors[1].warnings).toHaveLength(count);
    expect(processors[1].plan.source.inheritsWatermarks).toBe(count === 0);
  },
);

test('every sentence of the grammar has one parse, whichever keywords serve as names', () => {
  const random = seeded(SEED);
  const pick = <T>(choices: T[]) => choices[random(choices.length)];
  const { ParserRules: all } = rules;
  const byName = (name: string) => all.filter((rule) => rule.name === name);
  const keywords = [
    ...new Set(all.flatMap(({ symbols }) => symbols.map((symbol) => symbol.literal))),
  ].filter((word) => /^[A-Z]/.test(word ?? ''));
  const words = keywords.filter((word) => !RESERVED.has(word));
  const samples = {
    word: words,
    reserved: [...RESERVED],
    quoted: ['"q"'],
    string: ["'s'"],
    number: ['1'],
    binary: ["X'00'"],
  };

  // How many steps each rule needs at the least, so that a sentence can be brought to an end.
  const heights = new Map<string, number>();
  const heightOf = ({ symbols }) =>
    1 +
    Math.max(
      0,
      ...symbols.map((symbol) => (typeof symbol === 'string' ? (heights.get(symbol) ?? 999) : 0)),
    );
  for (let pass = 0; pass < 30; pass++)
    for (const rule of all)
      heights.set(rule.name, Math.min(heights.get(rule.name) ?? 999, heightOf(rule)));

  let budget = 0;
  const expand = (symbol): string[] => {
    if (typeof symbol !== 'string') return [symbol.literal ?? pick(samples[symbol.type])];
    const choices = byName(symbol);
    const free = budget > 0 && random(3) === 0;
    if (free) budget--;
    return pick(
      free ? choices : choices.filter((rule) => heightOf(rule) === heights.get(symbol)),
    ).symbols.flatMap(expand);
  };

  let parsed = 0;
  for (let run = 0; run < 3000; run++) {
    budget = 40;
    const text = (
      run % 3 === 0
        ? expand('statement')
        : ['SELECT', ...expand(pick(['select_item', 'primary', 'worded_call']))]
    ).join(' ');
    try {
      parsed += parse({ path: 'random', text }).length;
    } catch (error) {
      if (!(error instanceof SqlError)) throw new Error(text, { cause: error });
    }
  }
  expect(parsed).toBeGreaterThan(2950);
});
