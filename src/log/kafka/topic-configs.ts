/** Kafka's topic settings, for what Weir needs of a topic. */
import { COMPACTION_LAG_MS, DELETE_RETENTION_MS } from '../../limits.js';
import type { Cleanup, TopicRequest } from '../log.js';

const FOR_EVER = '-1';
const LONG_MAX = '9223372036854775807';
const MIB = 1024 * 1024;

export function cleanupConfigs({ compact, retentionMs, trimmed }: Cleanup): Record<string, string> {
  // A broker lets records be trimmed only from a topic whose policy includes `delete`.
  const deletes = !compact || trimmed === true || retentionMs !== undefined;
  return {
    'cleanup.policy': [...(compact ? ['compact'] : []), ...(deletes ? ['delete'] : [])].join(','),
    'retention.ms': retentionMs === undefined ? FOR_EVER : String(retentionMs),
    'retention.bytes': FOR_EVER,
  };
}

export function cleanupOf(configs: ReadonlyMap<string, string>): Cleanup {
  const policy = configs.get('cleanup.policy') ?? 'delete';
  const retentionMs = policy.includes('delete')
    ? Number(configs.get('retention.ms') ?? FOR_EVER)
    : -1;
  return {
    compact: policy.includes('compact'),
    retentionMs: retentionMs < 0 ? undefined : retentionMs,
  };
}

/** Nothing that matters is left to the broker's defaults. */
export function creationConfigs(topic: TopicRequest, replicas: number): Record<string, string> {
  const keepsAll = !topic.compact && topic.retentionMs === undefined;
  return {
    ...cleanupConfigs(topic),
    'min.insync.replicas': replicas >= 3 ? '2' : '1',
    'unclean.leader.election.enable': 'false',
    // A record's timestamp is its event time, which may lie far back or, for a window's row, ahead.
    'message.timestamp.type': 'CreateTime',
    'message.timestamp.before.max.ms': LONG_MAX,
    'message.timestamp.after.max.ms': LONG_MAX,
    'max.message.bytes': String(topic.internal ? 32 * MIB : MIB + 12),
    // Segments roll by record timestamps, so a replay of years would otherwise make one per week.
    ...(keepsAll && { 'segment.ms': LONG_MAX }),
    ...(topic.compact && {
      'delete.retention.ms': String(DELETE_RETENTION_MS),
      'min.compaction.lag.ms': String(COMPACTION_LAG_MS),
    }),
    // Only closed segments are compacted or deleted.
    ...(topic.internal && { 'segment.bytes': String(64 * MIB) }),
    ...(topic.internal && topic.compact && { 'segment.ms': String(3_600_000) }),
  };
}

/** Brokers before 3.6 lack these two, and by default take any timestamp. */
export function withoutNewerConfigs(configs: Record<string, string>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(configs).filter(([name]) => !/^message\.timestamp\.(?:before|after)/.test(name)),
  );
}
