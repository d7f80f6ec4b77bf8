/** A plan as its joints: the steps that do more than filter and project, with what their rows mean. */
import { foldName } from '../../values/names.js';
import { conjunctsOf, type Expr, formatExpr, unguarded } from '../expression.js';
import type { AccumulatorSlot, ProcessorPlan, SourceRead, Step, StepOf } from '../stages.js';
import { type GraphNode, graphOf } from '../topology.js';
import { type CodeOf, type Meaning, type Meanings, storedType } from './meanings.js';

export interface Condition {
  readonly meaning: Meaning;
  /** As the step has it. */
  readonly expr: Expr;
  /** For `value = literal`, the value. */
  readonly fixes?: Meaning;
}

/** The way from one joint to another. */
export interface Inlet {
  readonly from: Joint;
  readonly calcs: readonly StepOf<'calc'>[];
  readonly conditions: readonly Condition[];
  /** As it arrives. */
  readonly row: readonly Meaning[];
  /** For messages, how the values that are computed on the way are written. */
  readonly names: readonly string[];
}

export interface Joint {
  /** Its place in the outline. */
  readonly number: number;
  readonly stage: number;
  readonly step: Step;
  readonly inlets: readonly Inlet[];
  /** Whether the rows that it gives may be retracted. */
  readonly retracts: boolean;
  readonly row: readonly Meaning[];
  /** One for each of its accumulators. */
  readonly slots: readonly Meaning[];
}

type Bare = Omit<Joint, 'row' | 'slots'>;

export class Outline {
  /** Each comes after its inputs. */
  readonly joints: Joint[] = [];
  /** The values that some step tells its rows apart by. */
  private readonly keys = new Set<Meaning>();

  constructor(
    readonly plan: ProcessorPlan,
    private readonly meanings: Meanings,
    readonly codeOf: CodeOf,
  ) {
    const given = new Map<GraphNode, Inlet>();
    for (const node of graphOf(plan)) {
      const { step, stage } = node;
      const inlets = node.inputs.map((input) => given.get(input) as Inlet);
      if (step.kind === 'calc') {
        given.set(node, this.through(inlets[0], step));
        continue;
      }
      const retracts = givesRetractions(step, inlets);
      const bare = { number: this.joints.length, stage, step, inlets, retracts };
      const slots = this.accumulatorsOf(bare);
      const joint = { ...bare, slots, row: this.rowOf(bare, slots) };
      this.joints.push(joint);
      given.set(node, { from: joint, calcs: [], conditions: [], row: joint.row, names: [] });
    }
  }

  meaningOf(expr: Expr, row: readonly Meaning[], retracts: boolean): Meaning {
    return this.meanings.ofExpr(expr, row, retracts ? this.codeOf : undefined);
  }

  isKey(meaning: Meaning): boolean {
    return (
      this.keys.has(meaning) ||
      (meaning.kind === 'passed' && meaning.parts.some((part) => this.isKey(part)))
    );
  }

  readersOf(joint: Joint): { joint: Joint; port: number }[] {
    return this.joints.flatMap((reader) =>
      reader.inlets.flatMap(({ from }, port) => (from === joint ? { joint: reader, port } : [])),
    );
  }

  private through({ from, calcs, conditions, row, names }: Inlet, calc: StepOf<'calc'>): Inlet {
    const { where, select } = calc;
    const meaningOf = (expr: Expr): Meaning => this.meaningOf(expr, row, from.retracts);
    const added = where.flatMap(conjunctsOf).map((expr): Condition => {
      const plain = unguarded(expr);
      const sides = plain.kind === 'call' && plain.name === '=' ? plain.args : [];
      const [value, other] = sides.filter(({ kind }) => kind !== 'literal') as (Expr | undefined)[];
      return {
        expr,
        meaning: meaningOf(plain),
        fixes: other ? undefined : value && meaningOf(value),
      };
    });
    return {
      from,
      calcs: [...calcs, calc],
      conditions: [...conditions, ...added],
      row: select?.map(meaningOf) ?? row,
      names: select?.map(formatExpr) ?? names,
    };
  }

  private accumulatorsOf({ number, step, inlets }: Bare): Meaning[] {
    if (step.kind === 'running' || step.kind === 'closing')
      return inlets[0].row.slice(0, step.aggregation.slots.length);
    const slots =
      'aggregation' in step ? step.aggregation.slots : 'slots' in step ? step.slots : [];
    const argumentsOf = ({ argument }: AccumulatorSlot): Meaning[] => {
      if (argument === undefined) return [];
      if (step.kind !== 'match') return [inlets[0].row[argument]];
      return step.inputs.map((exprs) => this.meaningOf(exprs[argument], inlets[0].row, false));
    };
    const found: Meaning[] = [];
    for (const slot of slots) {
      const { kind, distinct, count, user, isPart } = slot;
      const meaningOf = (copy: number): Meaning =>
        this.meanings.of(
          kind === 'count' || kind === 'sum' ? 'counter' : 'accumulator',
          [number, kind, distinct, count, user?.id, isPart, copy],
          argumentsOf(slot),
        );
      let copy = 0;
      while (found.includes(meaningOf(copy))) copy++;
      found.push(meaningOf(copy));
    }
    return found;
  }

  private rowOf({ number, step, inlets }: Bare, slots: readonly Meaning[]): readonly Meaning[] {
    const { meanings } = this;
    const input = inlets.at(0)?.row ?? [];
    const own = (...names: string[]): Meaning[] =>
      names.map((name) => meanings.of('given', [number, name]));
    const asKeys = (keys: readonly Meaning[]): readonly Meaning[] => {
      for (const key of keys) this.keys.add(key);
      return keys;
    };
    const at = (columns: readonly { index: number }[]): Meaning[] =>
      columns.map(({ index }) => input[index]);
    const totals = slots.map((slot) => meanings.of('computed', 'total', [slot]));
    switch (step.kind) {
      case 'read': {
        const row = own(...valuesRead(step.source));
        asKeys((step.source.schema.key ?? []).map((index) => row[index]));
        return row;
      }
      case 'receive':
      case 'merge':
        if (inlets.length === 1) return input;
        return input.map(({ kind }, place) =>
          meanings.of(
            kind === 'counter' ? kind : 'passed',
            number,
            inlets.map(({ row }) => row[place]),
          ),
        );
      case 'windows':
        return [...input, ...asKeys(own('start', 'end'))];
      case 'unnest':
        return [...input, ...own('element'), ...asKeys(own('place'))];
      case 'latest':
      case 'versions':
        asKeys(at(step.key));
        return input.slice(0, -1);
      case 'copies':
      case 'rank':
        if (step.kind === 'rank') asKeys(at(step.partitionBy));
        return [...input, ...asKeys(own(step.kind))];
      case 'partial':
        return [
          ...slots,
          ...input.slice(0, step.aggregation.keys.length),
          ...own('slice', 'first'),
        ];
      case 'running':
      case 'closing':
      case 'sessions': {
        const { keys, window } = step.aggregation;
        const first = step.kind === 'sessions' ? 0 : slots.length;
        const bounds = window || step.kind === 'sessions' ? own('start', 'end') : [];
        return [...totals, ...asKeys([...input.slice(first, first + keys.length), ...bounds])];
      }
      case 'join':
      case 'interval':
      case 'lookup':
        return inlets.flatMap(({ row }, side) =>
          row.map((value) => meanings.of('passed', [number, side], [value])),
        );
      case 'over': {
        const group = [...totals, ...own('rank', 'dense rank')];
        return [...input, ...step.results.map((expr) => this.meaningOf(expr, group, false))];
      }
      case 'match':
        return [
          ...at(step.partitionBy),
          ...step.measures.map((expr) => this.meaningOf(expr, totals, false)),
        ];
      default:
        return input;
    }
  }
}

function valuesRead({ schema, recordParts, keyType, keyColumns }: SourceRead): string[] {
  const folded = [...schema.columns.map(({ name }) => name), ...(schema.namesakes ?? [])].map(
    foldName,
  );
  const isAlone = (name: string): boolean => folded.indexOf(name) === folded.lastIndexOf(name);
  return [
    ...schema.columns.map(({ name, type }) =>
      JSON.stringify([isAlone(foldName(name)) ? foldName(name) : name, storedType(type)]),
    ),
    ...recordParts.map(
      (part) => part + (part === 'rowkey' ? JSON.stringify([keyType, keyColumns]) : ''),
    ),
    ...(schema.changing ? ['written at'] : []),
  ];
}

/** The upserts that a table's source gives become retractions only at a later step. */
function givesRetractions(step: Step, inlets: readonly Inlet[]): boolean {
  const takesSome = inlets.some(({ from }) => from.retracts);
  switch (step.kind) {
    case 'running':
    case 'latest':
    case 'versions':
      return true;
    case 'closing':
    case 'lookup':
      return false;
    case 'sessions':
      return step.early;
    case 'rank':
      return step.pace === undefined;
    case 'join':
      return takesSome || step.type !== 'inner';
    default:
      return takesSome;
  }
}
