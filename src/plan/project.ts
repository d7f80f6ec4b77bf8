/** Plans all the statements of a project together. Their order, and their files, do not matter. */
import type { Declare, Derive, Statement } from '../sql/ast.js';
import { placeOf, SqlError, SqlErrors, type SqlText } from '../sql/diagnostics.js';
import { tokenize } from '../sql/lexer.js';
import { parseStatement, splitStatements } from '../sql/parser.js';
import { foldName, matchName } from '../values/names.js';
import { declareRelation, topicOf } from './declare.js';
import { type PlannedProcessor, planProcessor } from './derive.js';
import type { Relation, Relations } from './relation.js';
import { REJECTS } from './system-relations.js';

export interface Project {
  readonly relations: readonly Relation[];
  /** Each comes after those that it reads from. */
  readonly processors: readonly PlannedProcessor[];
}

type Create = Declare | Derive;

/** Throws SqlErrors with every mistake that does not merely follow from another. */
export function planProject(files: readonly SqlText[]): Project {
  const errors = new Set<SqlError>();
  const attempt = <T>(work: () => T): T[] => {
    try {
      return [work()];
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      errors.add(error);
      return [];
    }
  };
  const stopOnErrors = (): void => {
    if (errors.size > 0) throw new SqlErrors([...errors]);
  };

  const planner = new ProjectPlanner();
  for (const tokens of files
    .flatMap((file) => attempt(() => tokenize(file)))
    .flatMap(splitStatements)) {
    attempt(() => planner.add(parseStatement(tokens)));
  }
  stopOnErrors();
  const relations = planner.ownNames().flatMap((name) => attempt(() => planner.get(name)));
  stopOnErrors();
  return { relations, processors: planner.processors };
}

/** Plans a relation when it is first asked for, which is what finds the order and the cycles. */
class ProjectPlanner implements Relations {
  readonly names = [REJECTS.name];
  readonly processors: PlannedProcessor[] = [];
  private readonly statements = new Map<string, Create>();
  private readonly writers = new Map<string, Derive[]>();
  private readonly results = new Map<string, Relation | SqlError>([[REJECTS.name, REJECTS]]);
  private readonly underWay: Create[] = [];

  ownNames(): string[] {
    return this.names.slice(1);
  }

  add(statement: Statement): void {
    if (statement.kind === 'select' || statement.kind === 'explain') {
      const hint = 'Run it with `weir sql`, or put CREATE STREAM name AS before a SELECT.';
      throw new SqlError(statement.span, 'a processor file holds only CREATE statements', hint);
    }
    const { text, span } = statement.name;
    const earlier = this.statements.get(foldName(text));
    if (earlier)
      throw new SqlError(span, `${text} is already defined at ${placeOf(earlier.name.span)}`);
    const topic = topicOf(statement);
    if (statement.kind === 'derive') this.addWriter(topic, statement);
    this.statements.set(foldName(text), statement);
    this.names.push(text);
  }

  private addWriter(topic: string, statement: Derive): void {
    const writers = [...(this.writers.get(topic) ?? []), statement];
    if (writers.length > 1 && writers.some(({ relationKind }) => relationKind !== 'stream')) {
      const reason = `${writers[0].name.text} already writes the topic ${topic}`;
      throw new SqlError(
        statement.name.span,
        reason,
        'Only streams can be written to one topic together.',
      );
    }
    this.writers.set(topic, writers);
  }

  /** The relation as its readers see it, which depends on everything that writes its topic. */
  get(name: string): Relation {
    const relation = this.planned(name);
    const writers = (this.writers.get(relation.topic) ?? []).map((each) =>
      this.planned(each.name.text),
    );
    if (writers.length === 0) return relation;
    const names = relation.columns.map((column) => column.name);
    const [eventTimeColumn, ...others] = writers.map(({ written, columns, format }) => {
      if (written?.eventTimeColumn === undefined) return undefined;
      if (format.epochPrecision !== relation.format.epochPrecision) return undefined;
      return matchName(columns[written.eventTimeColumn].name, names).at(0);
    });
    const written = {
      watermarked: writers.every((writer) => writer.written?.watermarked),
      futureChecked: writers.every((writer) => writer.written?.futureChecked),
      eventTimeColumn: others.every((other) => other === eventTimeColumn)
        ? eventTimeColumn
        : undefined,
    };
    return { ...relation, written };
  }

  private planned(name: string): Relation {
    const key = foldName(name);
    const result = this.results.get(key) ?? this.plan(this.statements.get(key) as Create);
    this.results.set(key, result);
    if (result instanceof SqlError) throw result;
    return result;
  }

  private plan(statement: Create): Relation | SqlError {
    if (this.underWay.includes(statement)) {
      const loop = [...this.underWay.slice(this.underWay.indexOf(statement)), statement];
      const reason = `these relations form a cycle: ${loop.map(({ name }) => name.text).join(' reads ')}`;
      throw new SqlError(
        statement.name.span,
        reason,
        'A processor cannot depend on its own output.',
      );
    }
    this.underWay.push(statement);
    try {
      if (statement.kind === 'declare') return declareRelation(statement);
      const processor = planProcessor(statement, this);
      this.processors.push(processor);
      return processor.plan.sink;
    } catch (error) {
      if (error instanceof SqlError) return error;
      throw error;
    } finally {
      this.underWay.pop();
    }
  }
}
