/** What the records of one producer mostly share: all their bytes but the values. */
import { QUOTE, skipSpace, skipString, skipValue } from '../../values/json/skip.js';

/** Beyond these, the code for a layout would be too long for V8 to optimise. */
const MEMBERS_MAX = 100;
const FIXED_BYTES_MAX = 2000;

export interface Member {
  /** From the end of the value before, or from the record's start, up to its own value. */
  readonly lead: Buffer;
  readonly name: string;
  readonly isText: boolean;
}

export interface Layout {
  readonly members: readonly Member[];
  /** What follows the last value. */
  readonly tail: Buffer;
}

/** For a well-formed object with no escapes in its names. Undefined if it is too large. */
export function layoutOf(record: Buffer): Layout | undefined {
  const members: Member[] = [];
  let at = 0;
  let fixedBytes = record.length;
  for (let nameAt; (nameAt = record.indexOf(QUOTE, at)) >= 0;) {
    if (members.length === MEMBERS_MAX) return undefined;
    const nameEnd = skipString(record, nameAt + 1);
    const valueAt = skipSpace(record, skipSpace(record, nameEnd) + 1);
    members.push({
      lead: record.subarray(at, valueAt),
      name: record.toString('utf8', nameAt + 1, nameEnd - 1),
      isText: record[valueAt] === QUOTE,
    });
    at = skipValue(record, valueAt, 0);
    fixedBytes -= at - valueAt;
  }
  return fixedBytes > FIXED_BYTES_MAX ? undefined : { members, tail: record.subarray(at) };
}
