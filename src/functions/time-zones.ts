/** The zones that functions take by name: a region such as Europe/Berlin, or a fixed offset. */
import { quote, ValueError } from '../errors.js';
import { parseOffset } from '../values/time.js';
import { isKnownZone, Zone } from '../values/zone.js';

export type WallClock = Pick<Zone, 'toLocal' | 'toInstant'>;

const FIXED_OFFSET = /^(?:GMT|UTC)?([+-])(\d\d?)(?::?(\d\d))?$/i;

/** More than there are regions. A zone is slow to make, and may differ from row to row. */
const CACHED_ZONES_MAX = 1024;
const zones = new Map<string, WallClock>();

export function zoneNamed(name: string): WallClock {
  let zone = zones.get(name);
  if (!zone) {
    zone = makeZone(name);
    if (zones.size >= CACHED_ZONES_MAX) zones.clear();
    zones.set(name, zone);
  }
  return zone;
}

function makeZone(name: string): WallClock {
  const offset = fixedOffsetMillis(name);
  if (!Number.isNaN(offset)) {
    return { toLocal: (instant) => instant + offset, toInstant: (local) => local - offset };
  }
  if (isKnownZone(name)) return new Zone(name);
  throw new ValueError(`${quote(name)} is not a time zone such as Europe/Berlin or +05:30`);
}

/** NaN if the name is no offset. */
function fixedOffsetMillis(name: string): number {
  const match = FIXED_OFFSET.exec(name);
  if (!match) return NaN;
  const [, sign, hours, minutes = '00'] = match;
  return 1000 * parseOffset(`${sign}${hours.padStart(2, '0')}:${minutes}`);
}
