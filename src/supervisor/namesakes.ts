/** An INSERT INTO with no name keeps the one that it was deployed under, whatever others come and go. */
import type { Deployment } from '../catalog/deployment.js';
import type { PlannedProcessor } from '../plan/processor.js';
import { withName } from '../plan/processor-names.js';
import { type ProcessorPlan, sourcesOf } from '../plan/stages.js';
import { foldName } from '../values/names.js';
import { differenceFrom } from './difference.js';

/** The topics that it writes and reads. */
function endsOf(plan: ProcessorPlan): string {
  return [...plan.sinks, ...sourcesOf(plan)].map(({ topic }) => topic).join();
}

/** A new processor would insert again all that this one has, if it is the same one edited or renamed. */
export function insertsAgain(
  planned: PlannedProcessor,
  { plan, state, text }: Deployment,
): boolean {
  const overlap = (
    these: readonly { topic: string }[],
    those: readonly { topic: string }[],
  ): boolean => these.some(({ topic }) => those.some((other) => other.topic === topic));
  const targets = plan.sinks.filter(({ processor }) => processor === undefined);
  return (
    state === 'active' &&
    text.owner === planned.text.owner &&
    overlap(targets, planned.plan.sinks) &&
    overlap(sourcesOf(plan), sourcesOf(planned.plan))
  );
}

/** Each is known by its text or its plan, or if those have changed, by its sink and its sources. */
const LIKENESSES: readonly ((deployed: Deployment, planned: PlannedProcessor) => boolean)[] = [
  ({ text }, planned) =>
    text.owner === planned.text.owner &&
    text.sql === planned.text.sql &&
    text.owner === 'statement',
  (deployed, planned) =>
    endsOf(deployed.plan) === endsOf(planned.plan) &&
    differenceFrom(deployed, planned) === undefined,
  (deployed, planned) =>
    endsOf(deployed.plan) === endsOf(planned.plan) && insertsAgain(planned, deployed),
  (deployed, planned) => insertsAgain(planned, deployed),
];

/** `candidates` are those of the deployments that may go on. */
export function withDeployedNames(
  processors: readonly PlannedProcessor[],
  deployments: readonly Deployment[],
  candidates: readonly Deployment[],
): PlannedProcessor[] {
  const names = new Map(
    processors.filter(({ anonymous }) => !anonymous).map((each) => [each, each.plan.name]),
  );
  const isAmong = (taken: Iterable<string>, name: string): boolean =>
    [...taken].some((each) => foldName(each) === foldName(name));
  for (const isAlike of LIKENESSES) {
    for (const planned of processors.filter((each) => !names.has(each))) {
      const deployed = candidates.find(
        (each) => each.anonymous && !isAmong(names.values(), each.name) && isAlike(each, planned),
      );
      if (deployed) names.set(planned, deployed.name);
    }
  }
  const deployedNames = deployments.map(({ name }) => name);
  return processors.map((planned) => {
    let name = names.get(planned) ?? planned.plan.name;
    for (
      let count = 2;
      !names.has(planned) && isAmong([...names.values(), ...deployedNames], name);
      count++
    )
      name = `${planned.plan.name}_${count}`;
    names.set(planned, name);
    return withName(planned, name);
  });
}
