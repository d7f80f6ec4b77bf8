import type { OnReadOpts } from 'node:net';
import { allocateFrame } from './frame-pool.js';

/** Every request and every answer starts with its size. */
export const SIZE_BYTES = 4;
/** Holds most answers whole, but for those with records. */
const INBOX_BYTES = 8192;
/** Its size, and which request it answers. */
const FRAME_BYTES_MIN = 8;
/** Text from something that is no broker reads as a size far beyond this. */
const FRAME_BYTES_MAX = 256 * 1024 * 1024;

/**
 * Cuts what a socket reads into answers, each of which starts with its size. A large one is read straight
 * into its own buffer. Node's stream would allocate a piece per read, and those would have to be joined.
 */
export class FrameReader {
  private readonly inbox = Buffer.allocUnsafeSlow(INBOX_BYTES);
  /** The frame that is being filled, or else the inbox. */
  private target: Buffer = this.inbox;
  private filled = 0;

  constructor(
    private readonly onFrame: (frame: Buffer) => void,
    private readonly onFault: (fault: Error) => void,
  ) {}

  /** The socket's option of this name. */
  readonly onread: OnReadOpts = {
    buffer: () => this.target.subarray(this.filled),
    callback: (count) => {
      this.filled += count;
      if (this.target === this.inbox) this.cutInbox();
      else if (this.filled === this.target.length) this.deliver();
      return true;
    },
  };

  private cutInbox(): void {
    const { inbox, filled } = this;
    let at = 0;
    while (filled - at >= SIZE_BYTES) {
      const size = SIZE_BYTES + inbox.readUInt32BE(at);
      if (size < FRAME_BYTES_MIN || size > FRAME_BYTES_MAX) {
        this.filled = 0;
        return this.onFault(new Error("its answer is not in Kafka's protocol"));
      }
      this.target = allocateFrame(size);
      this.filled = inbox.copy(this.target, 0, at, Math.min(at + size, filled));
      if (this.filled < size) return;
      at += size;
      this.deliver();
    }
    this.filled = inbox.copy(inbox, 0, at, filled);
  }

  private deliver(): void {
    const frame = this.target;
    this.target = this.inbox;
    this.filled = 0;
    this.onFrame(frame);
  }
}
