/** CREATE with a column list, and what it has in common with CREATE ... AS SELECT. */
import type { Declare, Derive, Name } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';
import { localName } from '../sql/places.js';
import { foldName } from '../values/names.js';
import { requireName } from './lookup.js';
import { Properties } from './properties.js';
import { type Column, type Relation, type Retention, visibleColumns } from './relation.js';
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
  // A declaration names data that is there, and results must not share a topic by chance.
  const topic = foldName(statement.kind === 'declare' ? localName(name) : name.text);
  const fault = topicNameFault(topic);
  if (!fault) return topic;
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
  const properties = propertiesOf(statement);
  const listed = properties.columnList('key.columns', columns);
  if (key && listed && listed.join() !== [...new Set(key)].join()) {
    properties.refuse('key.columns', "must be the PRIMARY KEY, since that is a table's record key");
  }
  const relation = {
    ...commonParts(statement, columns),
    columns,
    key: key ? [...new Set(key)] : listed,
    changing: key !== undefined,
    settings: properties.sourceSettings(),
  };
  return withKeyProperties(relation, properties);
}

/** Applies 'key.type' and 'value.columns.exclude' to a relation that has its key. */
export function withKeyProperties(relation: Relation, properties: Properties): Relation {
  const { kind, key, columns, processor } = relation;
  if (kind === 'view') {
    for (const name of ['key.columns', 'key.type', 'value.columns.exclude'] as const) {
      properties.refuse(name, 'applies to streams and tables; a view keeps its records to itself');
    }
  }
  if (properties.get('key.columns'))
    properties.refuse('key.type', "and 'key.columns' both say what the key is; use one");
  if (processor !== undefined && !key)
    properties.refuse('key.type', "has no key to describe; set 'key.columns' to write one");
  const excluded = properties.columnList('value.columns.exclude', visibleColumns(columns)) ?? [];
  const lost = excluded.find((index) => !key?.includes(index));
  if (lost !== undefined) {
    properties.refuse(
      'value.columns.exclude',
      `would lose ${columns[lost].name}, which is not in the key; add it to 'key.columns'`,
    );
  }
  return {
    ...relation,
    keyType: properties.get('key.type'),
    columns: columns.map((column, index) =>
      excluded.includes(index) ? { ...column, keyOnly: true } : column,
    ),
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
