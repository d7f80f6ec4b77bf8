import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { TRANSACTION_BYTES } from '../limits.js';
import { BATCH } from '../log/batch.js';
import type { Partition, Writer } from '../log/log.js';

const ENTRY_HEADER_BYTES = 8;

/** A Writer to a temporary file, so that a file of any size is checked whole before any of it is loaded. */
export class Spool implements Writer {
  /** How many records `copyTo` has committed. */
  copied = 0;
  private readonly file: number;

  constructor() {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weir-'));
    this.file = fs.openSync(path.join(folder, 'spool'), 'w+');
    // It lives on while it is open, and leaves nothing behind however the process ends.
    fs.rmSync(folder, { recursive: true });
  }

  append({ partition }: Partition, batch: Buffer): void {
    const header = Buffer.allocUnsafe(ENTRY_HEADER_BYTES);
    header.writeInt32BE(batch.length, header.writeInt32BE(partition));
    fs.writeFileSync(this.file, Buffer.concat([header, batch]));
  }

  commit(): Promise<void> {
    return Promise.resolve();
  }

  /** In transactions that are short enough not to hold up a running supervisor. */
  async copyTo(writer: Writer, topic: string): Promise<void> {
    const { size } = fs.fstatSync(this.file);
    let bytes = 0;
    let records = 0;
    for (let at = 0; at < size;) {
      const header = this.read(at, ENTRY_HEADER_BYTES);
      const batch = this.read(at + ENTRY_HEADER_BYTES, header.readInt32BE(4));
      at += ENTRY_HEADER_BYTES + batch.length;
      records += batch.readInt32BE(BATCH.count);
      bytes += batch.length;
      writer.append({ topic, partition: header.readInt32BE(0) }, batch);
      if (bytes < (writer.budgetBytes ?? TRANSACTION_BYTES) && at < size) continue;
      await writer.commit();
      this.copied = records;
      bytes = 0;
    }
  }

  private read(at: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    fs.readSync(this.file, bytes, 0, length, at);
    return bytes;
  }

  close(): void {
    fs.closeSync(this.file);
  }
}
