import { foldName } from '../values/names.js';
import type { PlannedProcessor } from './processor.js';
import { sourcesOf } from './stages.js';
import { shortHash } from './topics.js';

export function withName(planned: PlannedProcessor, name: string): PlannedProcessor {
  return { ...planned, plan: { ...planned.plan, name } };
}

/**
 * An INSERT INTO is named after its sink. Where that would not tell it from another processor, the name
 * also has its source, and then a hash of its plan. The order of statements plays no part.
 */
export function nameProcessors(processors: readonly PlannedProcessor[]): PlannedProcessor[] {
  const suffixes = [
    ({ plan }: PlannedProcessor): string => `from_${sourcesOf(plan)[0].relation}`,
    ({ plan }: PlannedProcessor): string => shortHash(JSON.stringify(plan.stages)),
    // These are the same statement, written more than once.
    (_: PlannedProcessor, namesakesBefore: number): string => String(namesakesBefore + 1),
  ];
  return suffixes.reduce(
    (named, suffixOf) =>
      named.map((each) => {
        const namesakes = named.filter(
          ({ plan }) => foldName(plan.name) === foldName(each.plan.name),
        );
        const needsMore = each.anonymous && namesakes.length > 1;
        return needsMore
          ? withName(each, `${each.plan.name}_${suffixOf(each, namesakes.indexOf(each))}`)
          : each;
      }),
    [...processors],
  );
}
