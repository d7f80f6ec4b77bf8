/** Feeds the flights of vega-datasets into a topic, as if they were happening now. */
import fs from 'node:fs';
import { pause } from '../backoff.js';
import { bytesOf } from '../log/batch.js';
import { recordsOf } from '../log/cursor.js';
import type { Log } from '../log/log.js';
import { Outbox } from '../log/outbox.js';
import { readRange } from '../log/read-range.js';

const TOPIC = 'flights';
/** Holds the count of flights sent. It is written in their transaction, so none is ever sent twice. */
const POSITION_TOPIC = 'flights.replay';
const TICK_MS = 100;
/** About a day of the data every second and a half. */
const FLIGHTS_PER_TICK = 15;
/** The data is January to March of this year. Each further lap is dated a year later. */
const DATA_YEAR = 2001;

interface Flight {
  readonly date: string;
}

function readFlights(): Flight[] {
  const file = new URL('../../node_modules/vega-datasets/data/flights-20k.json', import.meta.url);
  return JSON.parse(fs.readFileSync(file, 'utf8')) as Flight[];
}

async function readPosition(log: Log): Promise<number> {
  let sent = 0;
  for await (const { batches } of readRange(log, {
    topic: POSITION_TOPIC,
    partition: 0,
    offset: 0,
  })) {
    for (const record of recordsOf(batches)) sent = Number(String(record.value()));
  }
  return sent;
}

/** Ends at the signal, or when the laps have reached the present. */
export async function replayFlights(log: Log, signal: AbortSignal): Promise<void> {
  const flights = readFlights();
  const total = flights.length * (new Date().getUTCFullYear() - DATA_YEAR);
  await log.ensureTopic({ name: POSITION_TOPIC, partitions: 1, compact: true });
  const outbox = new Outbox(await log.openWriter('weir.demo'));
  const partitions = outbox.toAll(TOPIC, (await log.bounds(TOPIC)).length);

  for (
    let sent = await readPosition(log);
    sent < total && !signal.aborted;
    await pause(TICK_MS, signal)
  ) {
    for (const end = Math.min(sent + FLIGHTS_PER_TICK, total); sent < end; sent++) {
      const flight = flights[sent % flights.length];
      const date = `${DATA_YEAR + Math.floor(sent / flights.length)}${flight.date.slice(4)}`;
      partitions[sent % partitions.length].add(
        Date.now(),
        null,
        bytesOf(JSON.stringify({ ...flight, date })),
      );
    }
    outbox.to(POSITION_TOPIC, 0).add(Date.now(), bytesOf('sent'), bytesOf(String(sent)));
    await outbox.commit();
  }
}
