/** Reads the files that users' functions are in. */
import { WeirError } from '../errors.js';
import { readWholeText } from '../formats/files/text.js';
import { type Bundle, bundle } from '../functions/user/bundle.js';
import { FUNCTION_SOURCE_BYTES_MAX } from '../limits.js';
import { fileOf } from '../plan/define-functions.js';
import type { CreateSource } from '../sql/ast.js';
import { SqlError } from '../sql/diagnostics.js';

export function bundleFile(file: string): Promise<Bundle> {
  return bundle(file, (each) => readWholeText(each, FUNCTION_SOURCE_BYTES_MAX));
}

export async function bundleSource(statement: CreateSource): Promise<Bundle> {
  const { file, span } = fileOf(statement);
  try {
    return await bundleFile(file);
  } catch (error) {
    throw error instanceof WeirError ? new SqlError(span, error.message, error.hint) : error;
  }
}
