import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Catalog } from '../catalog/catalog.js';
import { DataFolder } from '../data-folder.js';
import { WeirError } from '../errors.js';
import { changesCatalog } from '../query/function-statements.js';
import { execute, type SessionContext } from '../query/statements.js';
import type { SqlText } from '../sql/diagnostics.js';
import { parse } from '../sql/parser.js';
import { hasLog, openLog } from '../worker/settings.js';
import type { CommonOptions, ProjectOption } from './options.js';
import { settingsOf } from './settings.js';
import { type OutputFormat, printResult } from './output.js';
import { definedInFiles, readSqlFile } from './project.js';
import { say } from './terminal.js';

export interface SqlOptions extends CommonOptions, ProjectOption {
  readonly file?: string;
  readonly format: OutputFormat;
}

export async function sql(text: string | undefined, options: SqlOptions): Promise<void> {
  if (text !== undefined && options.file !== undefined)
    throw new WeirError('Give the statements as text or with -f, not both.');
  const runScript = (source: SqlText, signal?: AbortSignal): Promise<void> =>
    runStatements(source, options, signal);
  if (text !== undefined) return runScript({ path: 'statement', text });
  if (options.file !== undefined || !process.stdin.isTTY)
    return runScript(await readSqlFile(options.file ?? '-'));
  await (await import('./shell.js')).shell(runScript);
}

/** All are parsed before the first runs, and the first that fails ends the script. */
async function runStatements(
  source: SqlText,
  options: SqlOptions,
  signal?: AbortSignal,
): Promise<void> {
  const statements = parse(source);
  const settings = await settingsOf(options);
  // Reading must not leave a data folder behind, so with none there it reads an empty one.
  const exists = hasLog(settings) || statements.some(changesCatalog);
  const data = exists ? settings.data : fs.mkdtempSync(path.join(os.tmpdir(), 'weir-'));
  const log = await openLog({ ...settings, data });
  try {
    const catalog = new Catalog(log);
    const context: SessionContext = {
      log,
      catalog,
      viewFolder: new DataFolder({ ...settings, data }).views,
      notice: say,
      undeployed: () => definedInFiles(options, catalog.functions),
    };
    for (const statement of statements) {
      const result = await execute(statement, context, signal);
      if (result.columns.length > 0) await printResult(result, options.format);
    }
  } finally {
    await log.close();
    if (!exists) fs.rmSync(data, { recursive: true });
  }
}
