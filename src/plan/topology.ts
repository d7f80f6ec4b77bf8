/** A processor's stages as one graph, and what follows from its shape. */
import { oncePer } from '../generate.js';
import {
  type ProcessorPlan,
  type SourceRead,
  sourceOf,
  stateOf,
  type Step,
  stepsOf,
} from './stages.js';

export interface GraphNode {
  readonly stage: number;
  readonly step: Step;
  /** Those of a `receive` are the steps that send to it. */
  readonly inputs: readonly GraphNode[];
  /** The stages that read the sources which its rows come from. */
  readonly origins: ReadonlySet<number>;
}

/** Each node comes after its inputs. */
export const graphOf = oncePer(({ stages }: ProcessorPlan): readonly GraphNode[] => {
  const graph: GraphNode[] = [];
  for (const [stage, { nodes }] of stages.entries()) {
    const first = graph.length;
    for (const { step, inputs: places } of nodes) {
      const inputs =
        step.kind === 'receive'
          ? graph.filter(
              (node) =>
                node.step.kind === 'send' &&
                node.step.stage === stage &&
                node.step.channel === step.channel,
            )
          : places.map((place) => graph[first + place]);
      const origins =
        step.kind === 'read' ? [stage] : inputs.flatMap((input) => [...input.origins]);
      graph.push({ stage, step, inputs, origins: new Set(origins) });
    }
  }
  return graph;
});

export function stagesSending({ stages }: ProcessorPlan, stage: number, channel: number): number[] {
  const sends = (index: number): boolean =>
    stepsOf(stages[index], 'send').some((step) => step.stage === stage && step.channel === channel);
  return [...stages.keys()].filter(sends);
}

export function stagesWriting({ stages }: ProcessorPlan, sink: number): number[] {
  return [...stages.keys()].filter((index) =>
    stepsOf(stages[index], 'write').some((step) => step.sink === sink),
  );
}

export function sourceStagesOf({ stages }: ProcessorPlan): { stage: number; source: SourceRead }[] {
  return stages.flatMap((each, stage) => {
    const source = sourceOf(each);
    return source ? { stage, source } : [];
  });
}

/**
 * The source stages, this one among them, whose watermarks meet. They hold each other back, and an idle
 * one follows the others. Reference data has no part in that, and a table's time may be of another clock.
 */
export function stagesOnClockOf(plan: ProcessorPlan, stage: number): number[] {
  const keepsTime = (origin: number): boolean =>
    sourceOf(plan.stages[origin])?.role !== 'reference';
  if (!keepsTime(stage)) return [stage];
  const graph = graphOf(plan);
  const appended = new Map<string, number[]>();
  for (const { step, origins } of graph) {
    const sink = step.kind === 'write' ? plan.sinks[step.sink] : undefined;
    if (sink && !sink.changing)
      appended.set(sink.topic, [...(appended.get(sink.topic) ?? []), ...origins]);
  }
  const meetings = graph
    .filter(({ step }) => waitsForTime(step) ?? stateOf(step)?.ttl?.clock === 'event')
    .map(({ origins }) => [...origins]);
  const groups = [...meetings, ...appended.values()];

  const clock = new Set([stage]);
  for (const member of clock) {
    for (const other of groups.filter((group) => group.includes(member)).flat())
      if (keepsTime(other)) clock.add(other);
  }
  return [...clock].sort((a, b) => a - b);
}

/** The stages that reference data passes before this stage's rows are joined to it, in order. */
export function referenceStagesOf(plan: ProcessorPlan, stage: number): number[] {
  if (sourceOf(plan.stages[stage])?.role === 'reference') return [];
  const lookups = graphOf(plan).filter(
    ({ step, inputs }) =>
      step.kind === 'lookup' && step.role === 'reference' && inputs[0].origins.has(stage),
  );
  const passed = lookups.flatMap((lookup) => {
    const before = new Set([lookup.inputs[1]]);
    for (const { inputs } of before) for (const input of inputs) before.add(input);
    return [...before].map((node) => node.stage).filter((each) => each !== lookup.stage);
  });
  return [...new Set(passed)].sort((a, b) => a - b);
}

/** Whether a step keeps state until the watermark passes, and if so, whether that is groups or single rows. */
export function waitsForTime(step: Step): 'groups' | 'rows' | undefined {
  switch (step.kind) {
    case 'closing':
    case 'running':
      return step.aggregation.window && 'groups';
    case 'sessions':
      return 'groups';
    case 'rank':
      return step.pace && 'groups';
    case 'lookup':
      return step.role === 'versions' ? 'rows' : undefined;
    case 'interval':
    case 'order':
    case 'over':
    case 'match':
      return 'rows';
    default:
      return undefined;
  }
}

const PASS_ONE_ROW: readonly Step['kind'][] = [
  'calc',
  'punctual',
  'retime',
  'close',
  'send',
  'receive',
  'merge',
];
const REJECT_AT_ONCE: readonly Step['kind'][] = [
  'calc',
  'punctual',
  'windows',
  'partial',
  'sessions',
  'write',
];

/** The steps at which a row is still all that there is of a stream's record. One that they reject has counted nowhere. */
export const stepsOnWholeRecords = oncePer((plan: ProcessorPlan): ReadonlySet<Step> => {
  const graph = graphOf(plan);
  const givesWhole = new Set<GraphNode>();
  const steps = new Set<Step>();
  for (const node of graph) {
    const { step, inputs } = node;
    if (!inputs.every((input) => givesWhole.has(input))) continue;
    if (REJECT_AT_ONCE.includes(step.kind)) steps.add(step);
    const passes =
      step.kind === 'read' ? !step.source.schema.changing : PASS_ONE_ROW.includes(step.kind);
    if (
      passes &&
      graph.flatMap((each) => each.inputs).filter((input) => input === node).length === 1
    )
      givesWhole.add(node);
  }
  return steps;
});
