/** Which columns each node of a plan has to give. Nothing else is read, computed or kept. */
import { columnsIn, type Expr } from './expression.js';
import { type Accumulator, type Definition, inputsOf, nodesOf, type Plan } from './logical.js';
import { traitsOf } from './traits.js';

/** By number. It may also hold columns that the node does not have. */
export type Demand = ReadonlySet<number>;

export function demandFor(exprs: readonly Expr[], also: Demand = new Set()): Demand {
  return new Set([...also, ...exprs.flatMap(columnsIn)]);
}

export function demanded(definitions: readonly Definition[], demand: Demand): Definition[] {
  return definitions.filter(({ column }) => demand.has(column.index));
}

/** The first is always needed, since it counts the rows. */
export function demandedAccumulators(all: readonly Accumulator[], demand: Demand): Accumulator[] {
  return all.filter(({ column }, index) => index === 0 || demand.has(column.index));
}

const exprsOf = (list: readonly { readonly expr: Expr }[]): Expr[] => list.map(({ expr }) => expr);

function argumentsFor(all: readonly Accumulator[], demand: Demand): Expr[] {
  return demandedAccumulators(all, demand).map(({ argument }) => argument);
}

/** What a node evaluates on the rows of an input. */
export function expressionsOf(plan: Plan, demand: Demand, input: number): Expr[] {
  switch (plan.kind) {
    case 'scan':
    case 'unit':
    case 'windows':
    case 'punctual':
    case 'copies':
    case 'limit':
      return [];
    case 'filter':
      return [plan.where];
    case 'extend':
      return exprsOf(demanded(plan.definitions, demand));
    case 'retime':
      return [plan.time.expr];
    case 'close':
      return [plan.end];
    case 'unnest':
      return plan.where ? [plan.of, plan.where] : [plan.of];
    case 'union':
      return plan.values[input].filter((_, index) => demand.has(plan.columns[index].index));
    case 'aggregate': {
      const { keys, accumulators, inputWindowEnd } = plan;
      return [
        ...exprsOf(keys),
        ...argumentsFor(accumulators, demand),
        ...(inputWindowEnd ? [inputWindowEnd] : []),
      ];
    }
    case 'join':
      return [
        ...plan.keys.map(({ left, right }) => (input === 0 ? left : right)),
        ...(plan.where ? [plan.where] : []),
      ];
    case 'rank':
      return [...plan.partitionBy, ...exprsOf(plan.orderBy)];
    case 'over': {
      const results = demandFor(exprsOf(demanded(plan.results, demand)));
      return [
        ...plan.partitionBy,
        ...exprsOf(plan.orderBy),
        ...argumentsFor(plan.accumulators, results),
      ];
    }
    case 'match':
      return [
        ...exprsOf(plan.keys),
        ...exprsOf(plan.orderBy),
        ...plan.accumulators.map(({ argument }) => argument),
      ];
    case 'latest':
    case 'versions':
    case 'upsert':
      return [...plan.key];
    case 'sort':
      return exprsOf(plan.by);
  }
}

export function demandOnInput(plan: Plan, demand: Demand, input: number): Demand {
  const passesColumnsOn = !['union', 'aggregate', 'match'].includes(plan.kind);
  return demandFor(expressionsOf(plan, demand, input), passesColumnsOn ? demand : undefined);
}

/** The nodes that keep single rows, and so must tell them apart. */
const KEEP_ROWS: readonly Plan['kind'][] = ['join', 'rank', 'over', 'match'];

export interface Use {
  readonly demand: Demand;
  readonly readers: readonly (Plan | 'root')[];
}

export function usesOf(
  roots: readonly { readonly plan: Plan; readonly columns: readonly Expr[] }[],
): Map<Plan, Use> {
  const uses = new Map<Plan, Use>();
  const add = (plan: Plan, reader: Plan | 'root', demand: Demand): void => {
    const known = uses.get(plan) ?? { demand: [], readers: [] };
    uses.set(plan, {
      demand: new Set([...known.demand, ...demand]),
      readers: [...known.readers, reader],
    });
  };
  for (const { plan, columns } of roots) add(plan, 'root', demandFor(columns));
  for (const plan of nodesOf(roots.map((root) => root.plan)).reverse()) {
    const { demand } = uses.get(plan) as Use;
    inputsOf(plan).forEach((input, index) => {
      const ties = KEEP_ROWS.includes(plan.kind) ? traitsOf(input).ties : undefined;
      add(input, plan, demandFor(ties ?? [], demandOnInput(plan, demand, index)));
    });
  }
  return uses;
}
