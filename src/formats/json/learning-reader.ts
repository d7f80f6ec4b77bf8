import type { RecordSchema } from '../../plan/relation.js';
import type { Row } from '../../values/value.js';
import { type FastReader, generateLayoutReader, generateReader } from './fast-reader.js';
import { layoutOf } from './layout.js';

/** A short read is not worth more code. Each layout must wait twice as long as the one before. */
const FIRST_PATIENCE = 64;

/** Tries each record by the layout that most have had, and learns another when that stops fitting. */
export class LearningReader {
  private readonly readAny: FastReader;
  private readUsual?: FastReader;
  /** How many more misses than hits there have been lately. */
  private misses = 0;
  private patience = FIRST_PATIENCE;

  constructor(private readonly schema: RecordSchema) {
    this.readAny = generateReader(schema);
  }

  /** As a `FastReader`. */
  read(bytes: Buffer, start: number, end: number): Row | undefined {
    const usual = this.readUsual?.(bytes, start, end);
    if (usual) {
      if (this.misses > 0) this.misses--;
      return usual;
    }
    const row = this.readAny(bytes, start, end);
    if (row && ++this.misses >= this.patience) this.learn(bytes.subarray(start, end));
    return row;
  }

  private learn(record: Buffer): void {
    const layout = layoutOf(record);
    this.readUsual = layout && generateLayoutReader(this.schema, layout);
    this.misses = 0;
    this.patience *= 2;
  }
}
