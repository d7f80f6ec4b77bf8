/** Each step in words, with what bounds its state. */
import { PARTIAL_MATCHES_MAX } from '../limits.js';
import { formatDuration } from '../values/duration.js';
import { type Expr, formatExpr, rewrite } from './expression.js';
import type { Pattern } from './logical.js';
import {
  type Accumulating,
  type Aggregation,
  delayOf,
  type Joining,
  type Partitioned,
  type Stateful,
  type Step,
  type StepOf,
} from './stages.js';
import { sliceLength, type WindowSpec } from './window-spec.js';

export const indent = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
export const namesOf = (list: readonly { name: string }[]): string =>
  list.map(({ name }) => name).join(', ');

const state = (what: string, bound: string): string => `  state: ${what}; ${bound}`;

function growth({ ttl }: Stateful, withWhat: string): string {
  if (!ttl) return `unbounded, grows with the ${withWhat}`;
  return `expires after ${formatDuration(ttl.millis)} unchanged, by the ${ttl.clock} clock`;
}

/** Nothing for the steps that take rows into a stage and out of it. */
export function describeStep(step: Step): string[] {
  switch (step.kind) {
    case 'read':
    case 'unit':
    case 'receive':
    case 'send':
    case 'write':
      return [];
    case 'calc':
      return [
        ...step.where.map((condition) => `filter ${formatExpr(condition)}`),
        ...(step.select?.length ? [`project ${step.select.map(formatExpr).join(', ')}`] : []),
      ];
    case 'merge':
      return ['union all'];
    case 'windows':
      return [`repeat each row per window of ${describeWindow(step.window)}`];
    case 'punctual':
      return ['set aside rows that are behind the watermark'];
    case 'retime':
      return [`take ${step.column.name} as the event time${describeDelay(step)}`];
    case 'close':
      return ["take the window's last instant as the event time"];
    case 'unnest':
      return [
        `${step.outer ? 'left join' : 'cross join'} each element of ${step.of.name}${step.where ? ` where ${formatExpr(step.where)}` : ''}`,
      ];
    case 'latest':
      return ['keep the latest row per key', state('a row per key', growth(step, 'keys'))];
    case 'versions':
      return ['keep the current version per key', state('a row per key', growth(step, 'keys'))];
    case 'order':
      return [
        'put rows in the order of event time',
        state('rows ahead of the watermark', 'purged as it passes them'),
      ];
    case 'partial':
      return describePartial(step.aggregation);
    case 'running':
    case 'closing':
    case 'sessions':
      return describeAggregate(step);
    case 'join':
    case 'interval':
    case 'lookup':
      return describeJoin(step);
    case 'rank':
      return describeRank(step);
    case 'over':
      return describeOver(step);
    case 'match':
      return describeMatch(step);
    case 'upsert':
      return [
        `keep one row per (${namesOf(step.key)}), whatever order its changes come in`,
        state("the result's rows", growth(step, 'result')),
      ];
    case 'copies':
      return [
        'give each row a key of its own',
        state('a count per row of the result', growth(step, 'result')),
      ];
    case 'settle':
      return ['keep the rows that are not taken back'];
    case 'sort':
      return [step.keep === undefined ? 'sort' : `sort, keeping the first ${step.keep}`];
    case 'limit':
      return [`limit ${step.count}${step.skip > 0 ? ` after ${step.skip}` : ''}`];
  }
}

function describeDelay(step: Step): string {
  return delayOf(step) > 0
    ? `, holding the watermark back by ${formatDuration(delayOf(step))}`
    : '';
}

function describeWindow({ sizeMs, advanceMs, offsetMs, zone, cumulates }: WindowSpec): string {
  const name = cumulates ? 'CUMULATE' : advanceMs === sizeMs ? 'TUMBLE' : 'HOP';
  const parts = [`SIZE ${formatDuration(sizeMs)}`];
  if (name !== 'TUMBLE')
    parts.push(`${cumulates ? 'STEP' : 'ADVANCE BY'} ${formatDuration(advanceMs)}`);
  if (offsetMs !== 0) parts.push(`OFFSET ${formatDuration(offsetMs)}`);
  if (zone) parts.push(`ZONE '${zone}'`);
  return `${name}(${parts.join(', ')})`;
}

function describePartial({ window, windowEndColumn, rowByRow }: Aggregation): string[] {
  if (rowByRow) return ["pass each row on, since a user's aggregate cannot merge them here"];
  if (!window || windowEndColumn !== undefined) return ['pre-aggregate'];
  return [
    `pre-aggregate in slices of ${formatDuration(sliceLength(window.sizeMs, window.advanceMs))}`,
  ];
}

function describeValues({ slots }: Accumulating): string {
  const tracked = slots.filter((slot) => slot.tracksValues);
  return tracked.length > 0 ? `, and each value of ${namesOf(tracked)}` : '';
}

function describeAggregate(step: StepOf<'running' | 'closing' | 'sessions'>): string[] {
  const { aggregation } = step;
  const { window, keys, slots } = aggregation;
  const per =
    step.kind === 'sessions'
      ? `SESSION(GAP ${formatDuration(step.gapMs)})`
      : window && describeWindow(window);
  const early = step.kind === 'sessions' ? step.early : step.kind === 'running' && window;
  const bound = per
    ? 'purged as windows close'
    : keys.length > 0
      ? growth(aggregation, 'keys')
      : 'never purged';
  return [
    `aggregate ${namesOf(slots)}${keys.length > 0 ? ` by ${namesOf(keys)}` : ''}${per ? ` per ${per}` : ''}${early ? ', with early results' : ''}`,
    state(`a row per group${describeValues(aggregation)}`, bound),
  ];
}

function describeCondition({ sides: [left, right], nullsMatch, where }: Joining): string {
  const keys = left.key.map(
    ({ name }, index) =>
      `${name} ${nullsMatch[index] ? 'IS NOT DISTINCT FROM' : '='} ${right.key[index].name}`,
  );
  const withSide = (part: Expr): Expr | undefined =>
    part.kind === 'column'
      ? { ...part, name: `${part.index < left.width ? 'left' : 'right'}.${part.name}` }
      : undefined;
  return (
    (keys.length > 0 ? ` on ${keys.join(' AND ')}` : '') +
    (where ? ` where ${formatExpr(rewrite(where, withSide))}` : '')
  );
}

function describeJoin(step: StepOf<'join' | 'interval' | 'lookup'>): string[] {
  const line = (method: string): string => `${step.type} ${method} join${describeCondition(step)}`;
  if (step.kind === 'join')
    return [line('regular'), state('every row of both sides', growth(step, 'rows'))];
  if (step.kind === 'lookup') {
    const waiting = step.role === 'versions' ? ', and rows ahead of the watermark' : '';
    return [
      line(step.role === 'versions' ? 'temporal' : 'reference'),
      state(`the table's current rows${waiting}`, 'grows with the table'),
    ];
  }
  if (step.byWindow) return [line('window'), state("a window's rows", 'purged as it closes')];
  const [from, to] = [step.lowerMs, step.upperMs].map(formatDuration);
  return [
    line('interval'),
    `  the right row's time is ${from} to ${to} after the left's${describeDelay(step)}`,
    state('rows that may still be matched', 'purged as the watermark passes the interval'),
  ];
}

function describeOrder({ partitionBy, orderBy }: Partitioned): string[] {
  const terms = orderBy.map(({ name, order }) => name + (order?.descending ? ' DESC' : ''));
  return [
    ...(partitionBy.length > 0 ? [`PARTITION BY ${namesOf(partitionBy)}`] : []),
    ...(terms.length > 0 ? [`ORDER BY ${terms.join(', ')}`] : []),
  ];
}

const UNTIL = { window: 'purged as windows close', end: 'until the input ends' };

function describeRank(step: StepOf<'rank'>): string[] {
  const { limit, pace, retracts } = step;
  const keepsAll = retracts && !pace;
  return [
    `keep the first ${limit} by ${step.function}() OVER (${describeOrder(step).join(' ')})`,
    state(
      keepsAll ? 'every row, since any may move up' : 'those rows',
      pace ? UNTIL[pace] : growth(step, keepsAll ? 'rows' : 'partitions'),
    ),
  ];
}

function describeOver(step: StepOf<'over'>): string[] {
  const { frame, pace, results } = step;
  const { unit, preceding, precedingMs } = frame;
  const length =
    unit === 'RANGE' && precedingMs !== undefined
      ? formatDuration(precedingMs)
      : preceding && formatExpr(preceding);
  const expires = frame.lifeMs !== undefined;
  const bound =
    pace === 'time'
      ? expires
        ? 'purged as the watermark passes the frame'
        : growth(step, 'partitions')
      : UNTIL[pace];
  return [
    `compute ${results.map(formatExpr).join(', ')} OVER (${[...describeOrder(step), `${unit} ${length ?? 'UNBOUNDED'} PRECEDING`].join(' ')})`,
    state(
      `rows ahead of the watermark, and per partition a row${preceding ? ' and its frame' : ''}${describeValues(step)}`,
      bound,
    ),
  ];
}

function describePattern({ variables, terms }: Pattern): string {
  const described = terms.map(({ variable, min, max, reluctant }) => {
    const general = `{${min}${max === min ? '' : `,${max ?? ''}`}}`;
    const times = { '{1}': '', '{0,}': '*', '{1,}': '+', '{0,1}': '?' }[general] ?? general;
    return variables[variable] + times + (reluctant ? '?' : '');
  });
  return `PATTERN (${described.join(' ')})`;
}

function describeMatch(step: StepOf<'match'>): string[] {
  const { withinMs } = step.pattern;
  const within = withinMs === undefined ? [] : [`WITHIN ${formatDuration(withinMs)}`];
  return [
    `match ${[...describeOrder(step), describePattern(step.pattern), ...within].join(' ')}`,
    state(
      `rows ahead of the watermark, and at most ${PARTIAL_MATCHES_MAX} partial matches per partition`,
      withinMs === undefined ? growth(step, 'partitions') : 'purged as WITHIN runs out',
    ),
  ];
}
