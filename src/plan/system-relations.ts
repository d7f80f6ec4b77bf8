import { BIGINT, BOOLEAN, INTEGER, type SqlType, VARCHAR } from '../values/types.js';
import { JSON_FORMAT, type Relation } from './relation.js';
import { REJECTS_TOPIC } from './topics.js';

const HEADER: SqlType = {
  kind: 'STRUCT',
  fields: ['name', 'value', 'encoding'].map((name) => ({ name, type: VARCHAR })),
};

export const REJECTS: Relation = {
  name: 'sys.rejects',
  kind: 'stream',
  topic: REJECTS_TOPIC,
  format: JSON_FORMAT,
  changing: false,
  settings: {},
  columns: [
    { name: 'processor', type: VARCHAR },
    { name: 'reason', type: VARCHAR },
    { name: 'source_topic', type: VARCHAR },
    { name: 'source_partition', type: INTEGER },
    { name: 'source_offset', type: BIGINT },
    { name: 'error', type: VARCHAR },
    { name: 'key', type: VARCHAR },
    { name: 'key_encoding', type: VARCHAR },
    { name: 'value', type: VARCHAR },
    { name: 'value_encoding', type: VARCHAR },
    { name: 'headers', type: { kind: 'ARRAY', element: HEADER } },
    { name: 'truncated', type: BOOLEAN },
    { name: 'rejected_at', type: { kind: 'TIMESTAMP_LTZ', precision: 3 } },
  ],
};
