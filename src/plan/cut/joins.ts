import { withoutFreeCasts } from '../coercion.js';
import { type Demand, demandFor } from '../demand.js';
import { type Expr, sameExpr } from '../expression.js';
import { type Join, keepsUnmatched } from '../logical.js';
import type { Joining, JoinSide, Step } from '../stages.js';
import { type StageBuilder, tiesOf } from './builder.js';
import { Flow, Layout } from './flow.js';

interface Side extends JoinSide {
  readonly flow: Flow;
  readonly row: readonly Expr[];
  /** What the columns of its key hold. */
  readonly keys: readonly Expr[];
}

export function cutJoin(
  join: Join,
  inputs: readonly Flow[],
  demand: Demand,
  builder: StageBuilder,
): Flow {
  const { type, method, where } = join;
  const kept = demandFor(where ? [where] : [], demand);
  const sides = inputs.map((input, index): Side => {
    const keys = join.keys.map(({ left, right }) => (index === 0 ? left : right));
    const layout = new Layout(input.columns(kept));
    const key = keys.map((expr) => layout.column(expr));
    const ties = tiesOf(join.inputs[index], layout);
    const row = layout.exprs;
    return {
      flow: input.select(row),
      row,
      keys: keys.map(withoutFreeCasts),
      key,
      ties,
      width: row.length,
      onlyInserts: !builder.context.retracts(join.inputs[index]),
    };
  });
  const flows = builder.snapshot ? sides.map(({ flow }) => flow) : together(sides, builder);
  // Rows of closed windows all come at once. Others wait for that, if windows are what joins them.
  const ends = flows.map((flow, index) => {
    const waits =
      method.kind === 'interval' && method.byWindow && join.inputs[index].kind === 'close';
    return (
      waits ? flow.then({ kind: 'order', ...builder.bounded('order', sides[index].key) }) : flow
    ).ends[0];
  });

  const row = sides.flatMap((side) => side.row);
  const [left, right] = sides.map(({ key, ties, width, onlyInserts }) => ({
    key,
    ties,
    width,
    onlyInserts,
  }));
  const identity = [type, method, left, right];
  const joining: Joining = {
    ...(method.kind === 'regular'
      ? builder.unbounded('join', identity)
      : builder.bounded('join', identity)),
    type,
    sides: [left, right],
    nullsMatch: join.keys.map(({ nullsMatch }) => nullsMatch),
    where: where && Flow.of([], row).physical(where),
  };
  const step: Step =
    method.kind === 'regular'
      ? { ...joining, kind: 'join' }
      : method.kind === 'lookup'
        ? { ...joining, ...method }
        : { ...joining, ...method, byWindow: method.byWindow === true };
  const unpadded = flows.find((_, index) => !keepsUnmatched(type, 1 - index));
  const joined = Flow.of([ends[0].stage.add(step, ends)], row, unpadded?.partitionedBy);
  if (!builder.snapshot || method.kind !== 'regular' || type === 'inner') return joined;
  const columns = row.map(({ type: columnType }, index) => ({ index, type: columnType }));
  return joined.then({ kind: 'settle', ...builder.bounded('settle', identity), columns });
}

/** A side that is already grouped by a part of the key stays where it is, and the other is sent there. */
function together(sides: readonly Side[], builder: StageBuilder): Flow[] {
  const send = ({ flow, key, keys }: Side, places: readonly number[], to: Flow | undefined): Flow =>
    builder.shuffle(
      flow,
      places.map((place) => key[place]),
      places.map((place) => keys[place]),
      to?.ends[0].stage,
    );

  for (const index of [1, 0]) {
    const [host, guest] = [sides[index], sides[1 - index]];
    const places = placesInKey(host);
    if (!places) continue;
    const { stage } = host.flow.ends[0];
    const isThere =
      guest.flow.ends[0].stage === stage && placesInKey(guest)?.join() === places.join();
    if (!isThere && guest.flow.ends.some((end) => stage.reaches(end.stage))) continue;
    const moved = isThere ? guest.flow : send(guest, places, host.flow);
    return index === 0 ? [host.flow, moved] : [moved, host.flow];
  }
  const places = [...sides[0].key.keys()];
  const left = send(sides[0], places, undefined);
  return [left, send(sides[1], places, left)];
}

/** Where in the key the values are that a side is grouped by, if they all are there. */
function placesInKey({ flow, keys }: Side): number[] | undefined {
  const places = flow.partitionedBy?.map((expr) => keys.findIndex((key) => sameExpr(key, expr)));
  const isUseful = places && !places.includes(-1) && (places.length > 0 || keys.length === 0);
  return isUseful ? places : undefined;
}
