/** Stages while they are being made. */
import type { Stage, Step } from '../stages.js';

export interface DraftNode {
  readonly stage: DraftStage;
  readonly step: Step;
  readonly inputs: readonly DraftNode[];
  /** For a `send`, whose stage has no number yet. */
  readonly target?: DraftStage;
}

export class DraftStage {
  readonly nodes: DraftNode[] = [];

  constructor(readonly single = false) {}

  add(step: Step, inputs: readonly DraftNode[] = [], target?: DraftStage): DraftNode {
    const node = { stage: this, step, inputs, target };
    this.nodes.push(node);
    return node;
  }

  get targets(): DraftStage[] {
    return this.nodes.flatMap(({ target }) => target ?? []);
  }

  /** Whether it is the other stage, or its rows get there. */
  reaches(other: DraftStage): boolean {
    const reached = new Set<DraftStage>([this]);
    for (const stage of reached) for (const target of stage.targets) reached.add(target);
    return reached.has(other);
  }
}

export function finishStages(drafts: readonly DraftStage[]): Stage[] {
  const ordered = new Set<DraftStage>();
  const place = (stage: DraftStage): void => {
    if (ordered.has(stage)) return;
    drafts.filter(({ targets }) => targets.includes(stage)).forEach(place);
    ordered.add(stage);
  };
  drafts.forEach(place);
  const stages = [...ordered];
  return stages.map(({ nodes, single }) => ({
    single,
    nodes: nodes.map(({ step, inputs, target }) => ({
      step: target ? { ...step, stage: stages.indexOf(target) } : step,
      inputs: inputs.map((input) => nodes.indexOf(input)),
    })),
  }));
}
