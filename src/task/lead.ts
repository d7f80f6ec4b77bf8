/** How many records a source task has read since its watermark was at a given time. */
export class Lead {
  /** Oldest first. Both numbers rise. */
  private readonly history: { offset: number; watermark: number }[] = [];

  constructor(
    /** Entries closer together than this are not worth keeping. */
    private readonly grain: number,
  ) {}

  note(offset: number, watermark: number): void {
    const last = this.history.at(-1);
    if (!last || offset - last.offset >= this.grain) this.history.push({ offset, watermark });
  }

  /** Forgets what lies at or before `time`, which must not fall from call to call by much. */
  beyond(time: number, offset: number): number {
    while (this.history.length > 0 && this.history[0].watermark <= time) this.history.shift();
    return this.history.length > 0 ? offset - this.history[0].offset : 0;
  }

  /** The most that `beyond` could give, without knowing the time. */
  atMost(offset: number): number {
    return offset - (this.history.at(0)?.offset ?? offset);
  }
}
