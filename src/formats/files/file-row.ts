import type { Column } from '../../plan/relation.js';

export interface FileRow {
  /** Where it starts. */
  readonly line: number;
  readonly value: Buffer;
}

export type FileFormat = 'json' | 'csv';

export interface RowOptions {
  readonly format?: FileFormat;
  /** Give CSV cells their types and names. */
  readonly columns?: readonly Column[];
  notice(message: string): void;
}
