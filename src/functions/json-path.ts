/** Follows a path through a JSON tree. */
import { ValueError } from '../errors.js';
import { type Json, JsonNumber, JsonObject } from '../values/json/tree.js';
import { parseScaled } from '../values/numbers.js';
import { compareValues, type Exact } from '../values/value.js';
import { unlessFaulty } from './definition.js';
import type { Comparator, Condition, JsonPath, Operand, Step } from './json-path-syntax.js';

/** Each `..` or filter multiplies the values that a path looks at, so their count is bounded. */
const VISITS_MAX = 5_000_000;

/** Numbers that one double stands for are told apart by this many places. */
const COMPARED_PLACES = 38;

const COMPARISONS: Record<Comparator, (order: number) => boolean> = {
  '==': (order) => order === 0,
  '!=': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

function isSingular(step: Step): boolean {
  return step.kind === 'length' || (step.kind === 'members' && step.keys.length === 1);
}

/** Every value that the path reaches. */
export function findAll({ steps }: JsonPath, root: Json): readonly Json[] {
  return new Search(root).follow(steps, [root]);
}

/**
 * The one value that the path names, or an array if its form allows several. Undefined if it leads
 * nowhere, or if a strict path does so before it branches.
 */
export function findValue({ lax, steps }: JsonPath, root: Json): Json | undefined {
  const search = new Search(root);
  const branchesAt = steps.findIndex((step) => !isSingular(step));
  if (branchesAt < 0) return search.follow(steps, [root]).at(0);
  const trunk = search.follow(steps.slice(0, branchesAt), [root]);
  return trunk.length > 0 || lax ? search.follow(steps.slice(branchesAt), trunk) : undefined;
}

class Search {
  private visits = 0;

  constructor(private readonly root: Json) {}

  follow(steps: readonly Step[], start: Json[]): Json[] {
    let values = start;
    for (const step of steps) {
      if (values.length === 0) break;
      const next: Json[] = [];
      for (const value of values) this.select(step, value, next);
      values = next;
    }
    return values;
  }

  private select(step: Step, value: Json, found: Json[]): void {
    this.visit(1);
    switch (step.kind) {
      case 'members':
        for (const key of step.keys) {
          const member = this.member(value, key);
          if (member !== undefined) found.push(member);
        }
        return;
      case 'slice':
        if (!Array.isArray(value)) return;
        for (const element of this.children(value).slice(step.start, step.end)) found.push(element);
        return;
      case 'filter':
        // An array's elements are tested, but any other value is tested itself.
        for (const candidate of Array.isArray(value) ? value : [value]) {
          if (this.holds(step.condition, candidate)) found.push(candidate);
        }
        return;
      case 'children':
        for (const child of this.children(value)) found.push(child);
        return;
      case 'descendants':
        found.push(value);
        for (const child of this.children(value)) this.select(step, child, found);
        return;
      case 'length':
        if (isContainer(value)) found.push(new JsonNumber(String(this.children(value).length)));
    }
  }

  /** Of fields with one name, the last counts. */
  private member(value: Json, key: string | number): Json | undefined {
    this.visit(value instanceof JsonObject ? value.fields.length + 1 : 1);
    if (typeof key === 'number') return Array.isArray(value) ? value.at(key) : undefined;
    return value instanceof JsonObject
      ? value.fields.findLast(([name]) => name === key)?.[1]
      : undefined;
  }

  private children(value: Json): readonly Json[] {
    if (!isContainer(value)) return [];
    this.visit(Array.isArray(value) ? value.length : value.fields.length);
    return Array.isArray(value) ? value : [...new Map(value.fields).values()];
  }

  private holds(condition: Condition, current: Json): boolean {
    this.visit(1);
    switch (condition.kind) {
      case 'and':
        return condition.parts.every((part) => this.holds(part, current));
      case 'or':
        return condition.parts.some((part) => this.holds(part, current));
      case 'not':
        return !this.holds(condition.of, current);
      case 'exists':
        return this.valueOf(condition.operand, current) !== undefined;
      default: {
        const left = this.valueOf(condition.left, current);
        const right = this.valueOf(condition.right, current);
        this.visit(costOfComparing(left) + costOfComparing(right));
        return COMPARISONS[condition.kind](compareJson(left, right));
      }
    }
  }

  private valueOf(operand: Operand, current: Json): Json | undefined {
    if (operand.kind === 'literal') return operand.value;
    return this.follow(operand.steps, [operand.kind === 'root' ? this.root : current]).at(0);
  }

  private visit(count: number): void {
    this.visits += count;
    if (this.visits > VISITS_MAX) {
      throw new ValueError(`the JSON path looks at more than ${VISITS_MAX} values`);
    }
  }
}

export function isContainer(json: Json): json is Json[] | JsonObject {
  return Array.isArray(json) || json instanceof JsonObject;
}

/** Long text counts as many values. */
function costOfComparing(json: Json | undefined): number {
  const text = json instanceof JsonNumber ? json.text : json;
  return typeof text === 'string' ? Math.floor(text.length / 32) : 0;
}

/** NaN, which only `!=` accepts, unless both are scalars of one kind. */
function compareJson(left: Json | undefined, right: Json | undefined): number {
  if (left instanceof JsonNumber && right instanceof JsonNumber)
    return compareNumbers(left.text, right.text);
  if (typeof left === 'string' && typeof right === 'string') return compareValues(left, right);
  return left !== undefined && left === right && !isContainer(left) ? 0 : NaN;
}

function compareNumbers(left: string, right: string): number {
  const rough = compareValues(Number(left), Number(right));
  if (rough !== 0 || left === right) return rough;
  const exactly = (digits: string): Exact => parseScaled(digits, COMPARED_PLACES, 'truncate');
  return unlessFaulty(() => compareValues(exactly(left), exactly(right))) ?? 0;
}
