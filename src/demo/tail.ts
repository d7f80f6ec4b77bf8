import { cellsOf } from '../cli/output.js';
import { print } from '../cli/terminal.js';
import { TextTable } from '../cli/text-table.js';
import { ValueError } from '../errors.js';
import { RecordDecoder } from '../formats/records.js';
import { recordsOf } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { type Relation, visibleColumns } from '../plan/relation.js';
import { isNumeric } from '../values/types.js';

const WAIT_MS = 1000;

/** Prints the rows that a relation gets from now on, until the signal. */
export async function tail(log: Log, relation: Relation, signal: AbortSignal): Promise<void> {
  const columns = visibleColumns(relation.columns);
  const table = new TextTable(
    columns.map(({ name, type }) => ({ name, alignRight: isNumeric(type) })),
  );
  const decoder = new RecordDecoder(relation);
  const cells = cellsOf(columns);
  const { topic } = relation;
  const positions = (await log.bounds(topic)).map(({ end }, partition) => ({
    topic,
    partition,
    offset: end,
  }));

  for (; !signal.aborted; await log.waitForRecords(positions, WAIT_MS, signal)) {
    const rows = [];
    for (const position of positions) {
      const { batches, next } = await log.read(position);
      for (const record of recordsOf(batches, position.offset)) {
        try {
          if (record.valueStart >= 0) rows.push(cells(decoder.decode(record)));
        } catch (error) {
          if (!(error instanceof ValueError)) throw error;
        }
      }
      position.offset = next;
    }
    if (rows.length > 0) await print(table.format(rows));
  }
}
