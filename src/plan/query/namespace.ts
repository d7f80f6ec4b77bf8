/** The sources of a FROM, and the columns that they bring into scope. */
import type { Call, Name } from '../../sql/ast.js';
import { type Span, SqlError, suggest } from '../../sql/diagnostics.js';
import { foldName, matchName } from '../../values/names.js';
import { isTimestamp } from '../../values/types.js';
import type { Scope } from '../binder.js';
import type { PlanContext } from '../context.js';
import type { Expr } from '../expression.js';
import { RECORD_PARTS, recordPartOf, type Scan } from '../logical.js';
import { findName } from '../lookup.js';
import { windowTimeOf } from '../time-columns.js';
import { WINDOW_COLUMNS, WINDOW_TIME } from '../window-spec.js';
import type { Output } from './scope.js';

export interface SourceNames {
  readonly alias?: string;
  readonly columns: readonly Output[];
  /** Set if its rows are still records. */
  readonly scan?: Scan;
  readonly eventTime?: Expr;
}

export class Namespace {
  /** Where and as what each reference was written, for later errors and for default names. */
  readonly references = new WeakMap<Expr, { readonly name: string; readonly span: Span }>();
  private readonly sources: SourceNames[] = [];
  /** What `*` gives, and what a name on its own may mean. */
  private unqualified: readonly Output[] = [];

  constructor(
    readonly context: PlanContext,
    only?: SourceNames,
  ) {
    if (only) this.add(only);
  }

  get columns(): readonly Output[] {
    return this.unqualified;
  }

  /** `span` is where its alias was written. */
  add(source: SourceNames, span?: Span): void {
    const { alias } = source;
    if (
      span &&
      alias !== undefined &&
      this.sources.some((other) => foldName(other.alias ?? '') === foldName(alias))
    ) {
      throw new SqlError(
        span,
        `${alias} is in this FROM twice`,
        `Give each an alias, as in ${alias} a JOIN ${alias} b.`,
      );
    }
    this.sources.push(source);
    this.unqualified = [...this.unqualified, ...source.columns];
  }

  /** For USING: these columns come first, in place of all others of their names. */
  merge(merged: readonly Output[]): void {
    const names = merged.map(({ name }) => name);
    this.unqualified = [
      ...merged,
      ...this.unqualified.filter(({ name }) => matchName(name, names).length === 0),
    ];
  }

  source(name: Name): SourceNames | undefined {
    const index = findName(
      name,
      this.sources.map(({ alias }) => alias ?? ''),
    );
    return index === undefined ? undefined : this.sources[index];
  }

  find(name: Name, columns = this.unqualified): Expr | undefined {
    const names = columns.map((column) => column.name);
    const owners = this.sources.filter((source) =>
      source.columns.some(
        (column) => columns.includes(column) && foldName(column.name) === foldName(name.text),
      ),
    );
    const found = matchName(name.text, names);
    if (found.length > 1 && (owners.length > 1 || names[found[0]] === names[found[1]])) {
      const choices = owners.flatMap(({ alias }) =>
        alias === undefined ? [] : `${alias}.${name.text}`,
      );
      const hint =
        choices.length > 1 ? `Write ${choices.join(' or ')}.` : 'Rename one of them with AS.';
      throw new SqlError(name.span, `more than one column is named ${name.text}`, hint);
    }
    const index = findName(name, names);
    if (index === undefined) return undefined;
    const reference = { ...columns[index].expr };
    this.references.set(reference, { name: names[index], span: name.span });
    return reference;
  }

  require(name: Name, columns = this.unqualified): Expr {
    const column = this.find(name, columns) ?? this.windowTime(name, columns);
    if (column) return column;
    let hint = suggest(name.text, [...new Set(columns.map((each) => each.name))], 'columns');
    if (matchName(name.text, [...WINDOW_COLUMNS, WINDOW_TIME]).length > 0) {
      hint = 'It comes with a window, as in FROM TUMBLE(source, SIZE 1 MINUTE).';
    } else if (name.quoted && !hint.startsWith('Did')) {
      hint = `Double quotes make a name; text is written '${name.text}'. ${hint}`;
    }
    throw new SqlError(name.span, `unknown column ${name.text}`, hint);
  }

  private windowTime(name: Name, columns: readonly Output[]): Expr | undefined {
    const end =
      foldName(name.text) === WINDOW_TIME
        ? this.find({ ...name, text: WINDOW_COLUMNS[1] }, columns)
        : undefined;
    if (!end || !isTimestamp(end.type)) return undefined;
    const time = windowTimeOf(end);
    this.references.set(time, { name: WINDOW_TIME, span: name.span });
    return time;
  }

  /** `clause` names the place in errors. */
  scope(clause: string): Scope {
    return {
      context: this.context,
      column: (name) => this.require(name),
      qualified: (sourceName, name) => {
        const source = this.source(sourceName);
        if (!source) return undefined;
        // A struct column may have the name of its relation.
        const mayBeStruct =
          matchName(
            sourceName.text,
            this.unqualified.map((each) => each.name),
          ).length > 0;
        return mayBeStruct ? this.find(name, source.columns) : this.require(name, source.columns);
      },
      aggregate: ({ name, span }) => {
        const hint = clause === 'WHERE' ? 'Put the condition in HAVING.' : undefined;
        throw new SqlError(span, `${name} cannot be used in ${clause}`, hint);
      },
      over: ({ span }) => {
        const hint = ['WHERE', 'HAVING'].includes(clause)
          ? 'Put the condition in QUALIFY.'
          : 'Select it in a subquery.';
        throw new SqlError(span, `OVER cannot be used in ${clause}`, hint);
      },
      special: (call) => this.recordPart(call),
    };
  }

  /** The event time of the source that a `rowtime()` names. */
  eventTime(call: Call): Expr | undefined {
    return this.sourceOf(call).eventTime;
  }

  private recordPart(call: Call): Expr | undefined {
    const part = RECORD_PARTS.find((each) => each === foldName(call.name));
    if (!part) return undefined;
    const { scan, eventTime } = this.sourceOf(call);
    const isStored = this.context.snapshot && scan?.relation.kind === 'view';
    if (part === 'rowtime' && (!scan || isStored) && eventTime) return eventTime;
    if (!scan || isStored) {
      const hint = 'Select it where the stream or table is read, and pass it on as a column.';
      throw new SqlError(
        call.span,
        `${part}() needs a record, and these rows are not records`,
        hint,
      );
    }
    if (part === 'rowkey' && !scan.relation.keyType && !scan.relation.key) {
      const hint = `Declare it on ${scan.relation.name}, as in WITH ('key.type' = 'STRUCT<id BIGINT>').`;
      throw new SqlError(call.span, "rowkey() needs the key's type", hint);
    }
    return recordPartOf(scan, part);
  }

  private sourceOf({ name, args, span }: Call): SourceNames {
    const [arg, ...more] = args;
    const readable = this.sources.filter(({ eventTime }) => eventTime);
    const source =
      args.length === 0
        ? readable.length === 1
          ? readable[0]
          : undefined
        : arg.kind === 'column' && more.length === 0
          ? this.source(arg.name)
          : undefined;
    if (source) return source;
    const example = `${foldName(name)}(${readable.at(0)?.alias ?? 'alias'})`;
    throw new SqlError(
      span,
      `${foldName(name)}() needs to know its source`,
      `Name one that is in FROM, as in ${example}.`,
    );
  }
}
