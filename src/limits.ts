/** Every runtime bound, with its reason and what happens on reaching it. */
import assert from 'node:assert';

const KIB = 1024;
const MIB = 1024 * KIB;
const SECOND = 1000;
const HOUR = 3600 * SECOND;

// SQL. Anything beyond these is refused.

export const SQL_FILE_BYTES_MAX = 4 * MIB;
/** Keeps the parse of one statement to about a second. */
export const STATEMENT_TOKENS_MAX = 20_000;
/** Of expressions, types and JSON. Keeps recursion far from the stack's end. */
export const NESTING_MAX = 200;
/** BETWEEN and CASE repeat their subject, so an expression can have more parts than tokens. */
export const EXPRESSION_PARTS_MAX = 50_000;
export const PARTITIONS_MAX = 1024;
/** A hopping window is merged from this many slices at most. */
export const SLICES_PER_WINDOW_MAX = 100_000;
/** For queries that cannot use slices, and so repeat each row per window. */
export const WINDOWS_PER_ROW_MAX = 1000;

// Records.

/** Key, value and headers of a user's record. It fits a Kafka broker's default batch limit. */
export const RECORD_BYTES_MAX = 1_000_000;
/** A batch is sealed once it is this large. */
export const BATCH_BYTES = 256 * KIB;
/** One read returns whole batches until it has this much. */
export const READ_BYTES = 1 * MIB;
/** `publish` is one transaction, held in memory. A larger file is refused. */
export const PUBLISH_BYTES_MAX = 64 * MIB;

// A task's loop.

/** Rows that go through the operators together; small enough to die young. */
export const BATCH_ROWS = 512;
/** State entries that closing or purging handles before the event loop gets a turn. */
export const STEP_ENTRIES = 8192;
/** Groups and distinct values that a pre-aggregation holds before it passes them on. */
export const PARTIAL_ENTRIES_MAX = 16_384;
export const COMMIT_INTERVAL_MS = 100;
export const BACKLOG_COMMIT_INTERVAL_MS = 1 * SECOND;
/** Buffered output that forces a commit. */
export const TRANSACTION_BYTES = 4 * MIB;
/** An idle task commits this often, so that its state file and its watermark stay fresh. */
export const KEEP_ALIVE_MS = 1 * HOUR;
/** How far a windowed source may read beyond its slowest peer's watermark before it pauses. */
export const RECORDS_AHEAD_MAX = 500_000;
/** A task logs one reject per reason this often; the others are only counted and stored. */
export const REJECT_LOG_INTERVAL_MS = 10 * SECOND;

// State.

/** Shared by a worker's tasks. A task over its share commits, then evicts. */
export const CACHE_BYTES = 64 * MIB;
export const TASK_CACHE_BYTES_MIN = 1 * MIB;
/** How far SQLite may lag the changelog, which is the tail that a crash replays. */
export const CHECKPOINT_INTERVAL_MS = 5 * SECOND;
/** Under a backlog most windows close within moments, and need never reach SQLite. */
export const BACKLOG_CHECKPOINT_INTERVAL_MS = 30 * SECOND;

// The log.

/** How long compaction keeps a tombstone. State that is half as old is rebuilt. */
export const DELETE_RETENTION_MS = 24 * HOUR;
/** Records younger than this are not compacted, so a live reader sees every change. */
export const COMPACTION_LAG_MS = 60 * SECOND;
/** Keys that one round of compacting or emptying a topic remembers; the next round takes the rest. */
export const KEY_SET_BYTES_MAX = 32 * MIB;
/** What a key costs in such a set beyond its own bytes. */
export const KEY_OVERHEAD_BYTES = 64;
/** How long a writer waits for SQLite's lock before its transaction fails. */
export const LOCK_TIMEOUT_MS = 30 * SECOND;
export const MAINTENANCE_INTERVAL_MS = 10 * SECOND;

// Supervision.

export const WORKERS_MAX = 256;
export const RESTART_DELAY_MIN_MS = 100;
export const RESTART_DELAY_MAX_MS = 30 * SECOND;
/** Running this long resets the restart delay. */
export const STABLE_AFTER_MS = 60 * SECOND;
/** Failures of one task that fail its processor in a `--once` run. */
export const BOUNDED_RUN_ATTEMPTS = 5;
export const HEARTBEAT_INTERVAL_MS = 500;
/** A worker that misses this many heartbeats in a row is killed and replaced. */
export const HEARTBEATS_MISSED_MAX = 120;
/** A worker that has not drained by then is killed; its uncommitted work is redone later. */
export const DRAIN_TIMEOUT_MS = 20 * SECOND;

assert(LOCK_TIMEOUT_MS < HEARTBEAT_INTERVAL_MS * HEARTBEATS_MISSED_MAX, 'waiting is not hanging');
assert(KEEP_ALIVE_MS < DELETE_RETENTION_MS / 2, 'an idle task keeps its state file usable');
assert(BATCH_BYTES < TRANSACTION_BYTES, 'a transaction holds several batches');
