/** The yardstick: prints the seconds that JSON.parse alone takes over the records of a log's bids. */
import { recordsOf } from '../src/log/cursor.js';
import { EmbeddedLog } from '../src/log/embedded/embedded-log.js';
import { readRange } from '../src/log/read-range.js';
import { PARTITIONS } from './events.js';

const log = new EmbeddedLog(process.argv[2]);
let millis = 0;
for (let partition = 0; partition < PARTITIONS; partition++) {
  for await (const { batches } of readRange(log, { topic: 'bids', partition, offset: 0 })) {
    // Reading the log and making the strings are left out of the time.
    const texts = Array.from(recordsOf(batches), (record) => String(record.value()));
    const began = performance.now();
    for (const text of texts) JSON.parse(text);
    millis += performance.now() - began;
  }
}
await log.close();
console.log(millis / 1000);
