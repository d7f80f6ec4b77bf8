/** CREATE with a column list, and what it has in common with CREATE ... AS SELECT. */
import type { Declare, Derive, Name } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import { requireName } from './lookup.js';
import { Properties } from './properties.js';
import type { Column, Relation, Retention } from './relation.js';
import { internalTopic, topicNameFault } from './topics.js';
import { refuseRepeats, resolveType } from './type-names.js';

export function propertiesOf(statement: Declare | Derive): Properties {
  return new Properties(
    statement.properties,
    statement.kind === 'declare' ? 'declared' : 'derived',
  );
}

export function topicOf(statement: Declare | Derive): string {
  const { name, relationKind } = statement;
  const given = propertiesOf(statement).get('topic');
  if (given !== undefined) return given;
  if (relationKind === 'view') return internalTopic(name.text, 'view');
  const fault = topicNameFault(foldName(name.text));
  if (!fault) return foldName(name.text);
  throw new SqlError(
    name.span,
    `${name.text} cannot be the name of a topic: ${fault}`,
    "Name the topic in WITH ('topic' = '...').",
  );
}

type Common = Pick<
  Relation,
  'name' | 'kind' | 'topic' | 'format' | 'timeColumn' | 'partitions' | 'replicas' | 'retention'
>;

export function commonParts(statement: Declare | Derive, columns: readonly Column[]): Common {
  const { name, relationKind: kind } = statement;
  if (/^sys\./i.test(name.text)) throw new SqlError(name.span, "names in sys are Weir's own");
  const properties = propertiesOf(statement);
  const millis = properties.get('retention.millis');
  if (millis === undefined) properties.refuse('retention.clock', "needs 'retention.millis'");
  if (kind !== 'view') properties.refuse('retention.clock', 'applies only to a MATERIALIZED VIEW');
  const clock: Retention['clock'] = properties.get('retention.clock') ?? 'wall';
  return {
    name: name.text,
    kind,
    topic: topicOf(statement),
    format: properties.format(),
    timeColumn: properties.timeColumn(columns),
    partitions: properties.get('topic.partitions'),
    replicas: properties.get('topic.replicas'),
    retention: millis === undefined ? undefined : { millis, clock },
  };
}

export function declareRelation(statement: Declare): Relation {
  if (statement.relationKind === 'view') {
    throw new SqlError(statement.name.span, 'a MATERIALIZED VIEW has AS SELECT, not a column list');
  }
  refuseRepeats(
    statement.columns.map(({ name }) => name),
    'column',
  );
  const names = statement.columns.map(({ name }) => name.text);
  const key = primaryKeyOf(statement)?.map((name) => requireName(name, names, 'column'));
  const columns = statement.columns.map(({ name, type, notNull }, index): Column => ({
    name: name.text,
    type: resolveType(type),
    ...((notNull || key?.includes(index)) && { notNull: true }),
  }));
  return {
    ...commonParts(statement, columns),
    columns,
    key: key && [...new Set(key)],
    changing: key !== undefined,
    settings: propertiesOf(statement).sourceSettings(),
  };
}

function primaryKeyOf({ name, relationKind, columns, keys }: Declare): readonly Name[] | undefined {
  const inline = columns.filter((column) => column.isKey);
  const given = [...inline.map((column) => [column.name]), ...keys.map((key) => key.columns)];
  if (given.length > 1) {
    throw new SqlError(
      given[1][0].span,
      'there is already a PRIMARY KEY',
      'For several columns write PRIMARY KEY (a, b).',
    );
  }
  if (relationKind === 'stream' && given.length > 0) {
    throw new SqlError(
      given[0][0].span,
      'a STREAM has no PRIMARY KEY',
      'Use CREATE TABLE for the latest row per key.',
    );
  }
  if (relationKind === 'table' && given.length === 0) {
    const hint = 'Add PRIMARY KEY (column) to the list, or use CREATE STREAM to keep every row.';
    throw new SqlError(name.span, `the table ${name.text} needs a PRIMARY KEY`, hint);
  }
  return given.at(0);
}
