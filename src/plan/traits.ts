/** What is known about the rows of a plan's node, as a processor would give them. */
import { oncePer } from '../generate.js';
import { INTERVAL, isTimestamp } from '../values/types.js';
import { withoutFreeCasts } from './coercion.js';
import {
  type ColumnExpr,
  conjunctsOf,
  containsExpr,
  distinctExprs,
  type Expr,
  literal,
  referencesIn,
  rewrite,
  sameExpr,
} from './expression.js';
import { joinKeysOf, KEYS_MAX } from './join-keys.js';
import {
  type Aggregate,
  type Definition,
  type Join,
  keepsUnmatched,
  type Over,
  type Plan,
  type Rank,
  recordPartOf,
  type Scan,
  type Union,
} from './logical.js';
import { asTimeColumn, boundTimes, laterBy, relativeTo } from './time-columns.js';
import type { ResultKey, Traits, WindowTrait } from './trait-types.js';
import { hasOneSize, isSession } from './window-spec.js';

const NOTHING_KNOWN: Traits = { keys: [], times: [], windows: [], timed: false, punctual: false };

export const traitsOf: (plan: Plan) => Traits = oncePer(deriveTraits);

function deriveTraits(plan: Plan): Traits {
  if (plan.kind === 'unit') return { ...NOTHING_KNOWN, ties: [] };
  if (plan.kind === 'scan') return ofScan(plan);
  if (plan.kind === 'union') return plan.inputs.length === 1 ? renamed(plan, 0) : ofUnion(plan);
  if (plan.kind === 'join') return ofJoin(plan);
  if (plan.kind === 'filter') return ofFilter(traitsOf(plan.input), plan.where);
  if (plan.kind === 'extend') return ofExtend(traitsOf(plan.input), plan.definitions);

  const input = { ...traitsOf(plan.input), table: undefined };
  switch (plan.kind) {
    case 'windows': {
      const { window } = plan;
      const ties = input.ties && [...input.ties, window.end];
      return { ...input, keys: [], ties, windows: [{ ...window, closed: false }] };
    }
    case 'punctual':
      return { ...input, punctual: true };
    case 'retime':
      return {
        ...input,
        windows: [],
        times: input.times.map((time) => relativeTo(time, plan.time)),
      };
    case 'close': {
      const windows = input.windows.filter(({ end }) => sameExpr(end, plan.end));
      return { ...input, ...ofClosedWindows(windows), punctual: true };
    }
    case 'unnest': {
      const keys = input.keys.map((key) => ({ ...key, columns: [...key.columns, plan.ordinal] }));
      return { ...input, keys, ties: input.ties && [...input.ties, plan.ordinal] };
    }
    case 'aggregate':
      return ofAggregate(plan);
    case 'rank':
      return ofRank(plan, input);
    case 'over':
      return ofOver(plan, input);
    case 'match':
      return { ...NOTHING_KNOWN, times: plan.times, timed: true, punctual: true };
    case 'latest':
    case 'versions':
    case 'upsert':
      return {
        ...NOTHING_KNOWN,
        changing: input.changing ?? 'table',
        keys: [{ columns: plan.key, onePath: true }],
      };
    case 'copies':
      return { ...NOTHING_KNOWN, changing: input.changing ?? 'table' };
    case 'sort':
    case 'limit':
      return input;
  }
}

function ofScan(scan: Scan): Traits {
  const { relation, columns, timeColumn } = scan;
  const { kind, key, changing, written, format } = relation;
  const exactly = (expr: Expr, precision: number): Traits['times'] => [
    {
      expr,
      precision: isTimestamp(expr.type) ? expr.type.precision : precision,
      lagMs: 0,
      aheadMs: 0,
    },
  ];
  const column = timeColumn ?? written?.eventTimeColumn;
  const byRecord = timeColumn === undefined;
  const windows = byRecord && written?.watermarked ? windowsOfScan(scan) : [];
  const closed = ofClosedWindows(windows);
  return {
    changing: changing ? 'table' : undefined,
    keys:
      key && kind !== 'stream'
        ? [{ columns: key.map((index) => columns[index]), onePath: true }]
        : [],
    times: [
      ...(column === undefined ? [] : exactly(columns[column], format.epochPrecision ?? 3)),
      ...(byRecord ? exactly(recordPartOf(scan, 'rowtime'), 3) : []),
      ...closed.times,
    ],
    windows: closed.windows,
    timed: !changing,
    punctual: false,
    ties: [],
    table: changing || kind === 'table' ? scan : undefined,
  };
}

function windowsOfScan({ relation, columns }: Scan): WindowTrait[] {
  const window = relation.written?.window;
  if (!window) return [];
  const { spec } = window;
  const start = window.start === undefined ? undefined : columns[window.start];
  if (window.end !== undefined) return [{ spec, start, end: columns[window.end], closed: true }];
  if (!start || !hasOneSize(spec)) return [];
  const end: Expr = {
    kind: 'call',
    name: '+',
    args: [start, literal(spec.sizeMs, INTERVAL)],
    type: start.type,
  };
  return [{ spec, start, end, closed: true }];
}

function ofClosedWindows(open: readonly WindowTrait[]): Pick<Traits, 'windows' | 'times'> {
  const windows = open.map((window) => ({ ...window, closed: true }));
  return { windows, times: windows.flatMap(boundTimes) };
}

/** Each filter may double the choices. The first are as the query wrote them, and the last are the narrowest. */
function fewKeys(keys: readonly ResultKey[]): readonly ResultKey[] {
  return keys.length <= KEYS_MAX
    ? keys
    : [...keys.slice(0, KEYS_MAX / 2), ...keys.slice(-KEYS_MAX / 2)];
}

/** A column that a filter fixes is no longer needed in a key. */
function ofFilter(input: Traits, where: Expr): Traits {
  const fixed = conjunctsOf(where).flatMap((condition) => {
    if (condition.kind !== 'call' || condition.name !== '=') return [];
    const [left, right] = condition.args.map(withoutFreeCasts);
    return right.kind === 'literal' ? left : left.kind === 'literal' ? right : [];
  });
  const narrowed = input.keys.flatMap((key) => {
    const columns = key.columns.filter((column) => !containsExpr(fixed, column));
    return columns.length < key.columns.length ? { ...key, columns } : [];
  });
  return { ...input, keys: fewKeys([...input.keys, ...narrowed]) };
}

function ofExtend(input: Traits, definitions: readonly Definition[]): Traits {
  const defined = (expr: Expr): Expr =>
    definitions.find((each) => sameExpr(each.expr, expr))?.column ?? expr;
  const times = definitions.flatMap(({ column, expr }) => {
    const time = asTimeColumn(expr, input.times);
    return time ? { ...time, expr: column } : [];
  });
  return {
    ...input,
    keys: input.keys.map((key) => ({ ...key, columns: key.columns.map(defined) })),
    times: [...input.times, ...times],
  };
}

/** Each join adds those of both its sides, so a chain of them would double them every time. */
const UNSELECTED_TIMES_MAX = 8;

/** The columns that a node's traits speak of. A reader that renames its columns takes these along. */
export function traitColumns(plan: Plan): ColumnExpr[] {
  const { keys, times, windows, ties = [] } = traitsOf(plan);
  const exprs = [
    ...keys.flatMap(({ columns, implied = [] }) => [...columns, ...implied]),
    ...times.slice(0, UNSELECTED_TIMES_MAX).map(({ expr }) => expr),
    ...windows.flatMap(({ start, end }) => (start ? [start, end] : [end])),
    ...ties,
  ];
  return distinctExprs(exprs.flatMap(referencesIn));
}

/** An input's traits in terms of the union's columns, less those that it has no column for. */
function renamed({ inputs, columns, values }: Union, branch: number): Traits {
  const columnFor = (old: Expr): Expr | undefined => {
    const index = values[branch].findIndex((value) => sameExpr(value, old));
    return index < 0 ? undefined : columns[index];
  };
  const has = (expr: Expr): boolean => referencesIn(expr).every(columnFor);
  const rename = (expr: Expr): Expr =>
    rewrite(expr, (part) => (part.kind === 'column' ? columnFor(part) : undefined));
  const input = traitsOf(inputs[branch]);
  return {
    ...input,
    keys: input.keys
      .filter((key) => [...key.columns, ...(key.implied ?? [])].every(has))
      .map((key) => ({
        ...key,
        columns: key.columns.map(rename),
        implied: key.implied?.map(rename),
      })),
    times: input.times
      .filter(({ expr }) => has(expr))
      .map((time) => ({ ...time, expr: rename(time.expr) })),
    windows: input.windows
      .filter(({ end }) => has(end))
      .map(({ start, end, ...rest }) => ({
        ...rest,
        start: start && has(start) ? rename(start) : undefined,
        end: rename(end),
      })),
    ties: input.ties?.every(has) ? input.ties.map(rename) : undefined,
  };
}

function ofUnion(union: Union): Traits {
  const all = union.inputs.map((_, branch) => renamed(union, branch));
  const changing = all.find((each) => each.changing)?.changing;
  const times = all[0].times.flatMap((time) => {
    const alike = all.map((each) =>
      each.times.find(
        ({ expr, precision }) => sameExpr(expr, time.expr) && precision === time.precision,
      ),
    );
    if (!alike.every((each) => each !== undefined)) return [];
    return {
      ...time,
      lagMs: Math.max(...alike.map(({ lagMs }) => lagMs)),
      aheadMs: Math.max(...alike.map(({ aheadMs }) => aheadMs)),
      mayBeNull: alike.some(({ mayBeNull }) => mayBeNull),
    };
  });
  const windows = all[0].windows.filter((window) =>
    all.every((each) =>
      each.windows.some((other) => JSON.stringify(other) === JSON.stringify(window)),
    ),
  );
  return {
    changing,
    keys: [],
    times,
    windows,
    timed: all.every(({ timed }) => timed),
    punctual: all.every(({ punctual }) => punctual),
  };
}

function ofAggregate({ keys, setNumber, window, early }: Aggregate): Traits {
  const all = keys.map(({ column }) => column);
  const columns = all.filter((column) => column !== setNumber);
  const implied = setNumber ? [setNumber] : [];
  if (!window)
    return { ...NOTHING_KNOWN, changing: 'groups', keys: [{ columns, implied, onePath: true }] };

  const { spec, start, end } = window;
  const choices = [[start, end], ...(isSession(spec) || hasOneSize(spec) ? [[start]] : []), [end]];
  const resultKeys = choices.map((bounds): ResultKey => ({
    columns,
    implied: [...bounds, ...implied],
    onePath: true,
  }));
  if (early) return { ...NOTHING_KNOWN, changing: 'early', keys: resultKeys };
  return {
    ...ofClosedWindows([{ ...window, closed: true }]),
    keys: resultKeys,
    timed: true,
    punctual: true,
    ties: [end, ...all],
  };
}

/** An update may move a row to another partition, and so to another path. */
function ofRank(
  { function: name, partitionBy, column, limit, perWindow }: Rank,
  input: Traits,
): Traits {
  const places = limit === 1 ? [partitionBy, [...partitionBy, column]] : [[...partitionBy, column]];
  const keys = [
    ...(name === 'ROW_NUMBER' ? places.map((columns) => ({ columns, onePath: true })) : []),
    ...input.keys.map((key) => ({ ...key, onePath: !input.changing })),
  ];
  if (perWindow) return { ...input, keys };
  return { ...NOTHING_KNOWN, changing: input.changing ?? 'ranking', keys, times: input.times };
}

function ofOver({ partitionBy, pace, frame, accumulators, results }: Over, input: Traits): Traits {
  const countsRows = frame.unit === 'ROWS' && !frame.preceding;
  const numbered = results
    .filter(({ expr }) => countsRows && sameExpr(expr, accumulators[0].column))
    .map(({ column }) => ({ columns: [...partitionBy, column], onePath: true }));
  const keys = [...input.keys, ...numbered];
  return pace === 'end'
    ? { ...NOTHING_KNOWN, changing: input.changing ?? 'ranking', keys }
    : { ...input, keys };
}

function ofJoin(join: Join): Traits {
  const { type, method } = join;
  const sides = join.inputs.map(traitsOf);
  const [left, right] = sides;
  const keys = joinKeysOf(join, sides);
  if (method.kind === 'lookup') {
    return {
      ...left,
      table: undefined,
      ties: undefined,
      keys: keys.filter(() => left.keys.length > 0),
    };
  }
  if (method.kind === 'regular') {
    const changing =
      left.changing ?? right.changing ?? (type === 'inner' ? undefined : 'outer join');
    return { ...NOTHING_KNOWN, changing, keys };
  }

  // A joined row has the later of the two times.
  const delays = [Math.max(0, method.upperMs), Math.max(0, -method.lowerMs)];
  const isPadded = (side: number): boolean => keepsUnmatched(type, 1 - side);
  return {
    keys,
    times: sides.flatMap(({ times }, side) =>
      times.map((time) => laterBy(time, delays[side], isPadded(side))),
    ),
    windows: method.byWindow
      ? sides.flatMap(({ windows }, side) => (isPadded(side) ? [] : windows))
      : [],
    timed: true,
    punctual: true,
  };
}
