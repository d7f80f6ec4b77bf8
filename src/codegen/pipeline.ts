/** A stage's steps become operators, each with the code generated for it. */
import { oncePer } from '../generate.js';
import { Calc } from '../operators/calc.js';
import { Closing } from '../operators/closing.js';
import { Latest } from '../operators/latest.js';
import { Limit } from '../operators/limit.js';
import type { Emit, Operator, OperatorContext } from '../operators/operator.js';
import { Partial } from '../operators/partial.js';
import { Pipeline } from '../operators/pipeline.js';
import { Running } from '../operators/running.js';
import { Sort } from '../operators/sort.js';
import { WindowGrid } from '../operators/window-grid.js';
import { Windows } from '../operators/windows.js';
import type { Step } from '../plan/stages.js';
import { generateAccumulators } from './accumulators.js';
import { generateCalc } from './calc.js';

const calcCode = oncePer(({ where, select }: Step & { kind: 'calc' }) =>
  generateCalc(where, select),
);
const accumulatorCode = oncePer(generateAccumulators);

/** `output` takes what the last step gives. */
export function buildPipeline(
  steps: readonly Step[],
  context: OperatorContext,
  output: Operator,
): Pipeline {
  const operators = [output];
  for (const step of steps.toReversed()) {
    const next = operators[0];
    operators.unshift(buildOperator(step, context, (changes) => next.apply(changes)));
  }
  return new Pipeline(operators);
}

function buildOperator(step: Step, context: OperatorContext, emit: Emit): Operator {
  switch (step.kind) {
    case 'calc':
      return new Calc(calcCode(step), context, emit);
    case 'windows':
      return new Windows(new WindowGrid(step.window), context, emit);
    case 'latest':
      return new Latest(step, context, emit);
    case 'partial':
      return new Partial(step.aggregation, accumulatorCode(step.aggregation), context, emit);
    case 'running':
      return new Running(step.aggregation, accumulatorCode(step.aggregation), context, emit);
    case 'closing':
      return new Closing(step.aggregation, accumulatorCode(step.aggregation), context, emit);
    case 'sort':
      return new Sort(step.by, step.keep, context, emit);
    case 'limit':
      return new Limit(step.skip, step.count, emit);
  }
}
