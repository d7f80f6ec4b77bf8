/** CREATE ... AS SELECT, INSERT INTO and applications: each becomes the plan of one processor. */
import type { FunctionSet } from '../functions/user/definition.js';
import { STAGES_MAX } from '../limits.js';
import type { Derive, Insert, Processor, Statement } from '../sql/ast.js';
import { describeAt, SqlError } from '../sql/diagnostics.js';
import { foldName } from '../values/names.js';
import { type Environment, PlanContext } from './context.js';
import { type Cut, cutIntoStages } from './cut/cut.js';
import { nodesOf } from './logical.js';
import { Properties } from './properties.js';
import { type BoundQuery, type NamedTable, QueryBinder } from './query/query.js';
import { withTimeColumn } from './query/sources.js';
import type { Relation } from './relation.js';
import { keyedRows, planDerived, planInsert, type Write } from './sinks.js';
import type { ProcessorPlan, Ttl } from './stages.js';
import { ownerOf, type StatementText, textOf } from './statement-text.js';
import { traitsOf } from './traits.js';
import { refuseRepeats } from './type-names.js';

export interface PlannedProcessor {
  readonly plan: ProcessorPlan;
  /** With `relations` and `functions`, all that it takes to plan it again. */
  readonly text: StatementText;
  readonly relations: readonly Relation[];
  readonly functions: FunctionSet;

  /** An INSERT INTO with no 'query.name'. It is known by what it does, and takes the name that it is given. */
  readonly anonymous: boolean;
  /** The relations of an application that it writes, and also takes rows from on their way there. */
  readonly shortcuts: readonly string[];
  readonly warnings: readonly string[];
}

const LIFE_CYCLE_PROPERTIES = [
  'query.version',
  'resume.from.query.id',
  'resume.from.query.name',
  'resume.from.query.version',
] as const;

export function queryNameOf(statement: Processor): string | undefined {
  const given = new Properties(statement.queryProperties, 'query').get('query.name');
  return given ?? (statement.kind === 'insert' ? undefined : statement.name.text);
}

export function isProcessor(statement: Statement): statement is Processor {
  return (
    statement.kind === 'derive' || statement.kind === 'insert' || statement.kind === 'application'
  );
}

export function writersIn(statement: Processor): (Derive | Insert)[] {
  return statement.kind === 'application'
    ? statement.statements.filter((each) => each.kind === 'derive' || each.kind === 'insert')
    : [statement];
}

export function planProcessor(statement: Processor, environment: Environment): PlannedProcessor {
  const properties = new Properties(statement.queryProperties, 'query');
  for (const key of ownerOf(statement) === 'file' ? LIFE_CYCLE_PROPERTIES : [])
    properties.refuse(
      key,
      "is for statements; a file's processor counts its own versions, and goes on by itself",
    );
  const context = new PlanContext(environment, false);
  const given = queryNameOf(statement);
  const queries = new Queries(statement, context);
  const writes = writersIn(statement).flatMap((writer): Write | [] => {
    const query = queries.of(writer);
    if (writer.kind === 'insert') return planInsert(writer, query, context);
    return writer.virtual ? [] : planDerived(writer, query, given as string, context);
  });
  if (writes.length === 0) {
    throw new SqlError(
      statement.name.span,
      'this application writes nothing',
      'Add an INSERT INTO, or a CREATE ... AS SELECT that is not VIRTUAL.',
    );
  }

  const ttl = ttlOf(properties);
  const cut = cutIntoStages(writes, context, ttl);
  if (!cut.usesTtl)
    properties.refuse(
      'state.ttl.millis',
      'has nothing to expire here: this query keeps no state that grows without bound',
    );
  if (cut.stages.length > STAGES_MAX) {
    throw new SqlError(
      statement.name.span,
      `this would take more than ${STAGES_MAX} stages`,
      'Split it into several processors.',
    );
  }
  const futureChecked = cut.reads.every(
    ({ source, scans }) =>
      source.usesTime || source.role === 'reference' || scans[0].relation.written?.futureChecked,
  );
  const sinks = writes.map(({ sink }) => ({
    ...sink,
    written: sink.written && { ...sink.written, futureChecked },
  }));
  return {
    plan: {
      name: given ?? sinks[0].name,
      stages: cut.stages,
      sinks,
      parallelism: properties.get('parallelism.max'),
    },
    text: textOf(statement),
    relations: [...context.namedRelations.values()],
    functions: context.functions.subset(context.calledFunctions),

    anonymous: given === undefined,
    shortcuts: [...queries.shortcuts],
    warnings: [...watermarkWarnings(cut), ...(ttl ? [] : growthWarnings(writes))],
  };
}

function ttlOf(properties: Properties): Ttl | undefined {
  const millis = properties.get('state.ttl.millis');
  if (millis !== undefined) return { millis, clock: properties.get('state.ttl.clock') ?? 'wall' };
  properties.refuse('state.ttl.clock', "needs 'state.ttl.millis'");
  return undefined;
}

/** Binds each query of a processor once, when it is first needed. In an application, one may read another. */
class Queries {
  readonly shortcuts = new Set<string>();
  private readonly bound = new Map<Derive | Insert, BoundQuery | undefined>();
  private readonly tables: readonly NamedTable[] = [];

  constructor(
    statement: Processor,
    private readonly context: PlanContext,
  ) {
    const writers = writersIn(statement);
    const defined = writers.filter((writer) => writer.kind === 'derive');
    for (const writer of writers) checkPlace(writer, statement, defined);
    refuseRepeats(
      defined.map(({ name }) => ({ ...name, text: foldName(name.text) })),
      'relation',
    );
    if (statement.kind === 'application') this.tables = defined.map((each) => this.asTable(each));
  }

  of(writer: Derive | Insert): BoundQuery {
    const known = this.bound.get(writer);
    if (known) return known;
    if (this.bound.has(writer))
      throw new SqlError(
        writer.name.span,
        `${writer.name.text} depends on itself`,
        'A query cannot read its own output.',
      );
    this.bound.set(writer, undefined);
    const binder = new QueryBinder(this.context, this.tables);
    const isVirtual = writer.kind === 'derive' && writer.virtual;
    const query = isVirtual ? virtualRows(writer, binder) : binder.bind(writer.query);
    this.bound.set(writer, query);
    return query;
  }

  private asTable(statement: Derive): NamedTable {
    return {
      name: statement.name.text,
      rows: () => {
        if (statement.virtual) return this.of(statement);
        this.shortcuts.add(statement.name.text);
        const rows = withTimeColumn(
          this.of(statement),
          new Properties(statement.properties, 'derived'),
        );
        return keyedRows(statement, rows);
      },
    };
  }
}

function virtualRows(
  { name, relationKind, query, properties }: Derive,
  binder: QueryBinder,
): BoundQuery {
  const rows = withTimeColumn(binder.subquery(query), new Properties(properties, 'virtual'));
  if (relationKind === 'view')
    throw new SqlError(
      name.span,
      'a MATERIALIZED VIEW is stored, so it cannot be VIRTUAL',
      'Write CREATE VIRTUAL TABLE.',
    );
  if (relationKind === 'stream' && traitsOf(rows.plan).changing) {
    throw new SqlError(
      name.span,
      'a STREAM only appends, but these rows change',
      'Write CREATE VIRTUAL TABLE.',
    );
  }
  return { ...rows, partitionBy: [] };
}

function checkPlace(
  writer: Derive | Insert,
  statement: Processor,
  defined: readonly Derive[],
): void {
  const { name, queryProperties } = writer;
  if (writer !== statement && queryProperties.length > 0) {
    throw new SqlError(
      queryProperties[0].span,
      'the queries of an application are one processor',
      'Put its properties in END APPLICATION WITH (...).',
    );
  }
  if (writer === statement && writer.kind === 'derive' && writer.virtual) {
    const hint =
      'Put it and its readers between BEGIN APPLICATION name and END APPLICATION, or use WITH name AS (...) in one query.';
    throw new SqlError(name.span, 'a VIRTUAL relation serves only an application', hint);
  }
  if (writer.kind !== 'insert') return;
  new Properties(writer.properties, 'insert');
  if (defined.some((each) => foldName(each.name.text) === foldName(name.text))) {
    const hint = 'Declare it with a column list and INSERT INTO it twice, or use UNION ALL.';
    throw new SqlError(
      name.span,
      `${name.text} is the result of another query of this application`,
      hint,
    );
  }
}

function watermarkWarnings({ reads }: Cut): string[] {
  return reads.flatMap(({ source, timeMatters, scans: [{ relation, span }] }) => {
    if (!timeMatters || !relation.written || source.inheritsWatermarks) return [];
    const warning =
      `${relation.name} has outside producers or another time column than its writers used, ` +
      'so it cannot inherit their watermarks, and rows that they reorder may be late';
    return describeAt(span, warning);
  });
}

/** A join of tables grows with their keys, as any table does. One of a stream grows with every row. */
function growthWarnings(writes: readonly Write[]): string[] {
  const joins = nodesOf(writes.map(({ plan }) => plan)).filter((plan) => plan.kind === 'join');
  return joins
    .filter(
      ({ method, inputs }) =>
        method.kind === 'regular' && inputs.some((input) => !traitsOf(input).changing),
    )
    .map(({ span }) =>
      describeAt(
        span,
        "this join keeps every row of a stream, so its state is unbounded; bound it with WITHIN, or with QUERY WITH ('state.ttl.millis' = ...)",
      ),
    );
}
