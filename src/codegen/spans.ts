/** Where in a stage text may stay a `TextSpan`. */
import { oncePer } from '../generate.js';
import type { Relation } from '../plan/relation.js';
import { type ProcessorPlan, sourceOf, type SourceRead, type Stage } from '../plan/stages.js';

/** Whether every reader of a node can take a span in this column, and lets go of it at once. */
export type PassesSpans = (node: number, column: number) => boolean;

export function spanRule({ nodes }: Stage, sinks: readonly Relation[]): PassesSpans {
  const passes: PassesSpans = (node, column) =>
    nodes.every(({ step, inputs }, reader) => {
      if (!inputs.includes(node)) return true;
      switch (step.kind) {
        case 'calc':
          return step.select !== undefined || passes(reader, column);
        case 'merge':
        case 'punctual':
          return passes(reader, column);
        case 'send':
          return step.by.every(({ index }) => index !== column);
        case 'write':
          return sinks.at(step.sink)?.changing === false;
        default:
          return false;
      }
    });
  return passes;
}

/** By stage, its source, set to read text as spans wherever it can. */
export const sourcesWithSpans = oncePer(({ stages, sinks }: ProcessorPlan) =>
  stages.map((stage): SourceRead | undefined => {
    const source = sourceOf(stage);
    if (!source) return undefined;
    const passes = spanRule(stage, sinks);
    const node = stage.nodes.findIndex(({ step }) => step.kind === 'read');
    const spans = [...source.schema.columns.keys()].filter((column) => passes(node, column));
    return { ...source, schema: { ...source.schema, spans } };
  }),
);
