/** Says what holds a processor's windows open: which partition, since when, and which setting would help. */
import type { Catalog } from '../catalog/catalog.js';
import { counted } from '../errors.js';
import { NO_TIME } from '../operators/operator.js';
import { WindowGrid } from '../operators/parts/window-grid.js';
import { type ProcessorPlan, sourceOf, type SourceRead } from '../plan/stages.js';
import { graphOf, stagesOnClockOf, waitsForTime } from '../plan/topology.js';
import { horizonOf } from '../task/horizon.js';
import { formatDuration } from '../values/duration.js';
import { formatTimestamp } from '../values/time.js';
import type { ProcessorStatus, TaskStatus } from './status.js';

/** A partition that has had a record this recently is taken to be flowing. */
const FLOWING_MS = 5000;

const clock = (time: number): string => formatTimestamp(time, 3, 'trimmed');
const instant = (time: number): string =>
  `${formatTimestamp(Math.floor(time / 1000), 0, 'trimmed')} UTC`;
const watermarkOf = ({ committed }: TaskStatus): number => committed?.watermark ?? NO_TIME;
const highestOf = ({ committed }: TaskStatus): number => committed?.source?.highest ?? NO_TIME;
const lastRecordOf = ({ committed }: TaskStatus): number =>
  committed?.source?.lastRecordAt ?? NO_TIME;

/** A few sentences for each group of sources whose watermarks meet, if anything waits for them. */
export function describeWaiting(status: ProcessorStatus, catalog: Catalog, now: number): string[] {
  const { plan } = status.deployment;
  const origins = graphOf(plan).flatMap((node) =>
    waitsForTime(node.step) ? [...node.origins] : [],
  );
  const timed = origins.filter((stage) => sourceOf(plan.stages[stage])?.role !== 'reference');
  const clocks = new Map(
    timed.map((stage) => stagesOnClockOf(plan, stage)).map((stages) => [stages.join(), stages]),
  );
  return [...clocks.values()].flatMap((stages) => {
    const tasks = status.tasks.filter(({ stage }) => stages.includes(stage));
    const watermark = Math.min(...tasks.map(watermarkOf));
    if (horizonOf(plan, stages, Math.max(...tasks.map(highestOf))) <= watermark) return [];
    const lowest = tasks.filter((task) => watermarkOf(task) === watermark);
    const [holder] = lowest.toSorted(
      (a, b) => (b.lag ?? 0) - (a.lag ?? 0) || Math.sign(lastRecordOf(a) - lastRecordOf(b)) || 0,
    );
    const state =
      watermark === NO_TIME
        ? 'There is no watermark yet, so nothing can close.'
        : `The watermark is at ${clock(watermark)}${describeGoal(plan, stages, watermark)}.`;
    return `${state} ${describeCause({ status, catalog, now, tasks, holder })}`;
  });
}

function describeGoal(plan: ProcessorPlan, stages: readonly number[], watermark: number): string {
  const closings = graphOf(plan).flatMap(({ step, origins }) => {
    const window =
      'aggregation' in step ? step.aggregation.window : 'window' in step ? step.window : undefined;
    if (!window || !stages.some((stage) => origins.has(stage))) return [];
    const grid = new WindowGrid(window);
    return grid.closingTime(grid.firstEndAfter(grid.closedUntil(watermark)));
  });
  return closings.length > 0
    ? `, and the next window closes when it reaches ${clock(Math.min(...closings))}`
    : ', and later rows wait for it';
}

interface Scene {
  readonly status: ProcessorStatus;
  readonly catalog: Catalog;
  readonly now: number;
  /** Those on the clock, and the one with the lowest watermark. */
  readonly tasks: readonly TaskStatus[];
  readonly holder: TaskStatus;
}

function describeCause(scene: Scene): string {
  const { status, catalog, now, tasks, holder } = scene;
  const { deployment, state } = status;
  const source = sourceOf(deployment.plan.stages[holder.stage]) as SourceRead;
  const partition = `partition ${holder.partition} of ${source.relation}`;
  const lastRecordAt = lastRecordOf(holder);
  const since =
    lastRecordAt === NO_TIME
      ? `has had no record since the processor was created, at ${instant(deployment.createdAt)}`
      : `had its last record at ${instant(lastRecordAt)}`;
  const isOff = state === 'offline' || state === 'stopped' || state === 'terminated';
  const off = isOff
    ? ` Nothing moves while ${state === 'offline' ? 'no supervisor runs' : `the processor is ${state}`}.`
    : '';

  const failed = status.tasks.find(({ failure }) => failure);
  if (failed)
    return `The task ${failed.stage + 1}.${failed.partition} has failed, and holds it until that is mended.`;
  if (state === 'starting') return 'Its tasks are starting, or waiting for a worker.';
  if ((holder.lag ?? 0) > 0 && (isOff || (holder.lag ?? 0) > (status.rates?.recordsIn ?? 0))) {
    const cure = isOff ? off : ' It moves as they are read; more workers would be faster.';
    return `It is held by ${partition}, which has ${counted(holder.lag ?? 0, 'record')} still to be read.${cure}`;
  }
  if (source.inheritsWatermarks) {
    const writers = catalog.writersOf(source.topic).map((outlet) => outlet.deployment.name);
    const less = source.latencyMs > 0 ? `, less ${describeLatency(source)}` : '';
    if (writers.length === 0)
      return `${source.relation} has the watermark of its writers, and none of them runs.`;
    return `It comes with ${partition} from ${[...new Set(writers)].join(' and ')}${less}, so look at what holds that.${off}`;
  }
  const isBehindPeers = tasks.some((task) => watermarkOf(task) > watermarkOf(holder));
  if (now - lastRecordAt < FLOWING_MS && !isOff) return describeFlowing(holder, source);
  if (isBehindPeers && !holder.committed?.source?.idle) {
    return `It is held by ${partition}, which ${since}. That counts as idle after ${formatDuration(source.idleTimeoutMs)} of quiet; a lower 'source.idle.timeout.millis' would let the others go on sooner.${off}`;
  }
  const [leader] = tasks.toSorted((a, b) => Math.sign(lastRecordOf(b) - lastRecordOf(a)) || 0);
  return describeQuiet(leader, scene) + off;
}

function describeFlowing(task: TaskStatus, source: SourceRead): string {
  return `It follows partition ${task.partition} of ${source.relation}, whose latest event time is ${describeHighest(task)}, less ${describeLatency(source)}. It moves as newer rows come there.`;
}

function describeLatency({ latencyMs }: SourceRead): string {
  return `the ${formatDuration(latencyMs)} of 'source.allow.latency.millis'`;
}

function describeHighest(task: TaskStatus): string {
  return highestOf(task) === NO_TIME
    ? 'not known, as no row has had a usable one'
    : clock(highestOf(task));
}

/** No partition holds the others back, so it is for the last to have had a record to go on. */
function describeQuiet(leader: TaskStatus, { status, now }: Scene): string {
  const source = sourceOf(status.deployment.plan.stages[leader.stage]) as SourceRead;
  const { relation, idleFlushMs } = source;
  const partition = `partition ${leader.partition} of ${relation}`;

  if (now - lastRecordOf(leader) < FLOWING_MS && status.state === 'running')
    return describeFlowing(leader, source);
  const cure =
    idleFlushMs === undefined
      ? "Time moves only with rows: 'source.idle.flush.millis' would move it with the clock, and `weir run --final` closes everything."
      : `After ${formatDuration(idleFlushMs)} of quiet it moves with the clock, by 'source.idle.flush.millis'.`;
  return `No record has come since ${instant(lastRecordOf(leader))}, on ${partition}, whose latest event time is ${describeHighest(leader)}; the watermark stays ${describeLatency(source)} behind. ${cure}`;
}
