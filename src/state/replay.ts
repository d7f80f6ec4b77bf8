import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Stretch } from '../log/read-range.js';
import { latin1Text } from '../values/bytes.js';
import type { Key } from '../values/key.js';
import { refuseNewerFormat } from '../versions.js';
import { BlockWriter } from './block-writer.js';
import type { Checkpoint, StateFile } from './state-file.js';
import { PREFIX_BYTES } from './table.js';

/** The more is sorted at once, the fewer times each block is written. */
const GATHERED_BYTES_MAX = 4 * 1024 * 1024;

/** Gathers the changelog's last word on each key, for a file that takes them in key order. */
export class Replay {
  records = 0;
  /** By the table's prefix and the entry's key. */
  private readonly values = new Map<Key, Buffer | null>();
  private bytes = 0;

  constructor(private readonly topic: string) {}

  get isFull(): boolean {
    return this.bytes >= GATHERED_BYTES_MAX;
  }

  take({ batches, from, next }: Stretch): void {
    const subject = `The topic ${this.topic}`;
    for (const record of recordsOf(batches, from, next)) {
      const { bytes, keyStart, keyEnd } = record;
      refuseNewerFormat('changelog', bytes[keyStart], subject);
      this.values.set(latin1Text(bytes, keyStart + 1, keyEnd), record.value());
      this.records++;
    }
    for (const batch of batches) this.bytes += batch.length;
  }

  saveTo(file: StateFile, checkpoint: Checkpoint): void {
    const keys = [...this.values.keys()].sort();
    file.save(() => {
      for (let next = 0; next < keys.length;) {
        const table = keys[next].slice(0, PREFIX_BYTES);
        const writer = new BlockWriter(file.blocks.of(table));
        for (; keys.at(next)?.startsWith(table); next++) {
          const value = this.values.get(keys[next]);
          writer.write(keys[next].slice(PREFIX_BYTES), value ? bytesOf(value) : null);
        }
        writer.finish();
      }
      return checkpoint;
    });
    this.values.clear();
    this.bytes = 0;
  }
}
