/** The matches of a pattern that are under way in one partition, and what a row does to them. */
import { referencesIn } from '../../plan/expression.js';
import type { PatternTerm } from '../../plan/logical.js';
import type { StepOf } from '../../plan/stages.js';
import { writeRow } from '../../values/binary.js';
import { ByteWriter, latin1Text } from '../../values/bytes.js';
import type { Row } from '../../values/value.js';
import type { Change, Evaluate, Test } from '../operator.js';
import { type AccumulatorCode, emptyGroup } from './accumulators.js';

export interface PatternCode {
  readonly accumulators: AccumulatorCode;
  /** Per variable. */
  readonly inputs: readonly Evaluate[];
  readonly conditions: readonly Test[];
  readonly measures: Evaluate;
}

/** A match so far. Rows are known by their numbers in the partition. */
export interface Attempt {
  readonly start: number;
  readonly startTime: number;
  /** The term that it is at, or the count of terms if it is complete, and how many rows that has taken. */
  readonly term: number;
  readonly count: number;
  /** The first row that a later match may start at, if this one is given. */
  readonly resume: number;
  /** The accumulators as its row, with the time and origin of its last row. */
  readonly last: Change;
}

/** Lists of attempts are in order of preference: by start, and then by what the quantifiers prefer. */
export class Matcher {
  private readonly terms: readonly PatternTerm[];
  /** The accumulators that the conditions read. Attempts that agree on these have the same future. */
  private readonly deciding: readonly number[];
  private readonly scratch = new ByteWriter();

  constructor(
    private readonly step: StepOf<'match'>,
    private readonly code: PatternCode,
  ) {
    this.terms = step.pattern.terms;
    this.deciding = [...new Set(step.conditions.flatMap(referencesIn).map(({ index }) => index))];
  }

  isComplete({ term }: Attempt): boolean {
    return term === this.terms.length;
  }

  /** The attempts after a row, which may also start one. It throws what the expressions do, and changes nothing. */
  take(attempts: readonly Attempt[], change: Change, number: number): Attempt[] {
    const inputs: (Row | undefined)[] = [];
    const extend = (attempt: Attempt, term: number, count: number): Attempt | undefined => {
      const { variable } = this.terms[term];
      const group = this.code.accumulators.copy(attempt.last.row);
      this.code.accumulators.add(
        group,
        (inputs[variable] ??= this.code.inputs[variable](change.row, change)),
        1,
      );
      if (!this.code.conditions[variable](group, change)) return undefined;
      return this.settled({
        ...attempt,
        term,
        count: count + 1,
        resume: this.resumeAfter(attempt, variable, number),
        last: change.with(group),
      });
    };
    const fresh = {
      start: number,
      startTime: change.time,
      term: 0,
      count: 0,
      resume: -1,
      last: change.with(emptyGroup(this.step.slots)),
    };
    const next = [...attempts, fresh].flatMap((attempt) =>
      this.isComplete(attempt)
        ? attempt
        : this.follow(attempt, attempt.term, attempt.count, extend),
    );
    return this.withoutRivals(next);
  }

  /** The attempts once no row can join those that started before this time. */
  end(attempts: readonly Attempt[], startedBefore: number): readonly Attempt[] {
    if (attempts.length === 0 || attempts[0].startTime >= startedBefore) return attempts;
    const left = attempts.flatMap((attempt) => {
      if (attempt.startTime >= startedBefore || this.isComplete(attempt)) return attempt;
      const { term, count } = attempt;
      const mayEnd = this.terms.every(
        ({ min }, place) => place < term || min <= (place === term ? count : 0),
      );
      return mayEnd ? { ...attempt, term: this.terms.length } : [];
    });
    return this.withoutRivals(left);
  }

  /** A greedy term takes every row that it can, and gives none back. Only `?` and reluctant ones try both ways. */
  private follow(
    attempt: Attempt,
    term: number,
    count: number,
    extend: (from: Attempt, term: number, count: number) => Attempt | undefined,
  ): Attempt[] {
    if (term === this.terms.length) return [{ ...attempt, term }];
    const { min, max = Infinity, reluctant } = this.terms[term];
    const extended = count < max ? extend(attempt, term, count) : undefined;
    const taken = extended ? [extended] : [];
    const isOptional =
      min === 0 && max === 1 && this.terms.some((later, place) => place > term && later.min > 0);
    if (count < min || (extended && !reluctant && !isOptional)) return taken;
    const passed = this.follow(attempt, term + 1, 0, extend);
    return reluctant ? [...passed, ...taken] : [...taken, ...passed];
  }

  /** It is complete at once if no term that is left needs or wants another row. */
  private settled(attempt: Attempt): Attempt {
    const { term, count } = attempt;
    const isContent = ({ min, max, reluctant }: PatternTerm, place: number): boolean => {
      const taken = place === term ? count : 0;
      return place < term || (taken >= min && (reluctant || taken === max));
    };
    return this.terms.every(isContent) ? { ...attempt, term: this.terms.length } : attempt;
  }

  private resumeAfter({ resume }: Attempt, variable: number, number: number): number {
    const { to, variable: target } = this.step.pattern.skip;
    if (to === 'end') return number + 1;
    return variable === target && (to === 'last' || resume < 0) ? number : resume;
  }

  /**
   * Of attempts with one start, the first to be complete wins. An attempt is also dropped if a better one has
   * the same future and would skip over it.
   */
  private withoutRivals(attempts: readonly Attempt[]): Attempt[] {
    const { withinMs, skip } = this.step.pattern;
    const winners = new Map(
      attempts
        .filter((each) => this.isComplete(each))
        .reverse()
        .map((each) => [each.start, each]),
    );
    const skipsOthers = skip.to === 'end' && withinMs === undefined;
    const futures = new Set<string>();
    return attempts.filter((attempt) => {
      const { start } = attempt;
      if (winners.has(start)) return winners.get(start) === attempt;
      const future = this.futureOf(attempt);
      if (
        futures.has(`${start} ${future}`) ||
        (skipsOthers && futures.has(`${attempts[0].start} ${future}`))
      )
        return false;
      futures.add(`${start} ${future}`);
      return true;
    });
  }

  private futureOf({ term, count, last }: Attempt): string {
    const { min, max } = this.terms[term];
    const out = this.scratch.reset();
    writeRow(out, [
      term,
      max === undefined ? Math.min(count, min) : count,
      ...this.deciding.map((slot) => last.row[slot]),
    ]);
    return latin1Text(out.bytes, 0, out.length);
  }
}
