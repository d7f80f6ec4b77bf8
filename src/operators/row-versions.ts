import type { Reshape } from '../plan/stages.js';
import type { Row } from '../values/value.js';

/** The rows that wait at one step are stored with their plan's version, and so outlive a change in place. */
export class RowVersions {
  constructor(
    readonly current: number,
    private readonly reshapes: readonly (readonly Reshape[])[] = [],
  ) {}

  /** A row that came to this port under that version, as it would come now. */
  update(row: Row, version: number, port = 0): Row {
    if (version === this.current) return row;
    const reshape = this.reshapes.at(port)?.find(({ before }) => version < before);
    if (!reshape) return row;
    return reshape.places.map((place) =>
      typeof place === 'number' ? (row.at(place) ?? null) : place === 'zero' ? 0 : null,
    );
  }
}
