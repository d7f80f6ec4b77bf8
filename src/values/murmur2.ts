const MIX = 0x5bd1e995;
const KAFKA_SEED = 0x9747b28c;

/** MurmurHash2 of the first `length` bytes, as Kafka's Java client computes it. */
export function murmur2(bytes: Uint8Array, length = bytes.length, seed = KAFKA_SEED): number {
  let hash = seed ^ length;
  const whole = length & ~3;
  for (let at = 0; at < whole; at += 4) {
    let word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    word = Math.imul(word, MIX);
    word = Math.imul(word ^ (word >>> 24), MIX);
    hash = Math.imul(hash, MIX) ^ word;
  }
  if (whole < length) {
    for (let at = whole; at < length; at++) hash ^= bytes[at] << (8 * (at - whole));
    hash = Math.imul(hash, MIX);
  }
  hash = Math.imul(hash ^ (hash >>> 13), MIX);
  return hash ^ (hash >>> 15);
}

/** The partition that Java's default partitioner chooses for a key. */
export function partitionOf(key: Uint8Array, length: number, partitions: number): number {
  return (murmur2(key, length) & 0x7fffffff) % partitions;
}
