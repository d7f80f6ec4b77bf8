/** The FROM clause: a relation, perhaps in windows, and the columns that it brings into scope. */
import { SLICES_PER_WINDOW_MAX } from '../limits.js';
import type { Call, Name, Source, WindowCall } from '../sql/ast.js';
import { type Span, SqlError, suggest } from '../sql/diagnostics.js';
import { matchName } from '../values/names.js';
import { TIMESTAMP_MILLIS } from '../values/types.js';
import { isKnownZone } from '../values/zone.js';
import type { Scope } from './binder.js';
import { type ColumnExpr, columnExpr, type Expr } from './expression.js';
import type { Plan, WindowSpec } from './logical.js';
import { findName, requireName } from './lookup.js';
import { Properties } from './properties.js';
import { type Column, type Relations, visibleColumns } from './relation.js';
import { resolveDuration } from './type-names.js';

export const WINDOW_COLUMNS = ['window_start', 'window_end'];

export class FromClause {
  readonly plan: Plan = { kind: 'unit' };
  readonly window?: WindowSpec;
  /** All the columns of the plan's rows. With a window, its bounds are the last two. */
  readonly columns: readonly Column[] = [];
  /** Where each reference was written, for later errors. */
  readonly spans = new Map<Expr, Span>();
  private readonly alias?: string;

  constructor(source: Source | undefined, relations: Relations) {
    if (!source) return;
    const { names } = relations;
    const relation = relations.get(names[requireName(source.relation, names, 'relation')]);
    const properties = new Properties(source.properties, 'from');
    this.alias = source.alias?.text ?? relation.name.replace(/^sys\./, '');
    this.columns = relation.columns;
    this.plan = {
      kind: 'scan',
      relation,
      timeColumn: properties.timeColumn(visibleColumns(relation.columns)) ?? relation.timeColumn,
      settings: properties.sourceSettings(relation.settings),
    };
    if (!source.window) return;

    // The bounds of this window hide those of an earlier one that the relation still carries.
    const own = relation.columns.map((column) =>
      matchName(column.name, WINDOW_COLUMNS).length > 0 ? { ...column, hidden: true } : column,
    );
    this.columns = [...own, ...WINDOW_COLUMNS.map((name) => ({ name, type: TIMESTAMP_MILLIS }))];
    this.window = resolveWindow(source.window);
    this.plan = { kind: 'windows', input: this.plan, window: this.window };
  }

  /** A reference to each column that a query can name. */
  visible(): ColumnExpr[] {
    return this.columns.flatMap(({ name, type, hidden }, index) =>
      hidden ? [] : columnExpr(index, name, type),
    );
  }

  /** 0 for window_start, 1 for window_end, and undefined for anything else. */
  boundOf(expr: Expr): number | undefined {
    const first = this.columns.length - WINDOW_COLUMNS.length;
    const isBound =
      expr.kind === 'column' && expr.index >= first && expr.index < this.columns.length;
    return this.window && isBound ? expr.index - first : undefined;
  }

  isNamed(name: Name): boolean {
    return this.alias !== undefined && findName(name, [this.alias]) !== undefined;
  }

  find(name: Name): ColumnExpr | undefined {
    const visible = this.visible();
    const index = findName(
      name,
      visible.map((column) => column.name),
    );
    if (index === undefined) return undefined;
    this.spans.set(visible[index], name.span);
    return visible[index];
  }

  require(name: Name): ColumnExpr {
    const column = this.find(name);
    if (column) return column;
    let hint = suggest(
      name.text,
      this.visible().map((each) => each.name),
      'columns',
    );
    if (matchName(name.text, WINDOW_COLUMNS).length > 0) {
      hint = 'It comes with a window, as in FROM TUMBLE(source, SIZE 1 MINUTE).';
    } else if (name.quoted && !hint.startsWith('Did')) {
      hint = `Double quotes make a name; text is written '${name.text}'. ${hint}`;
    }
    throw new SqlError(name.span, `unknown column ${name.text}`, hint);
  }

  /** `clause` names the place in the error for an aggregate. */
  scope(clause: string): Scope {
    return {
      column: (name) => this.require(name),
      qualified: (source, name) => {
        if (!this.isNamed(source)) return undefined;
        // A struct column may have the name of its relation.
        return this.find(source) ? this.find(name) : this.require(name);
      },
      aggregate: ({ name, span }: Call) => {
        const hint = clause === 'WHERE' ? 'Put the condition in HAVING.' : undefined;
        throw new SqlError(span, `${name} cannot be used in ${clause}`, hint);
      },
    };
  }
}

const WINDOW_FORMS = new Map([
  ['TUMBLE', { required: ['SIZE'], usage: 'TUMBLE(source, SIZE 1 MINUTE)' }],
  [
    'HOP',
    { required: ['SIZE', 'ADVANCE'], usage: 'HOP(source, SIZE 5 MINUTES, ADVANCE BY 1 MINUTE)' },
  ],
]);

function resolveWindow({ name, args, span }: WindowCall): WindowSpec {
  const form = WINDOW_FORMS.get(name);
  if (!form) {
    if (name === 'CUMULATE' || name === 'SESSION')
      throw new SqlError(span, `${name} is not supported yet`);
    throw new SqlError(
      span,
      `unknown window ${name}`,
      suggest(name, [...WINDOW_FORMS.keys()], 'windows'),
    );
  }
  const hint = `Write ${form.usage}, and after that OFFSET 30 SECONDS or ZONE 'Europe/Berlin' if needed.`;
  const millis = new Map<string, number>();
  let zone: string | undefined;
  for (const [index, arg] of args.entries()) {
    if (args.findIndex((other) => other.name === arg.name) < index) {
      throw new SqlError(arg.span, `${arg.name} is given twice`);
    }
    if (typeof arg.value === 'string') {
      zone = arg.value;
      if (!isKnownZone(zone)) throw new SqlError(arg.span, `unknown time zone '${zone}'`, hint);
    } else if (arg.name === 'OFFSET' || form.required.includes(arg.name)) {
      const length = resolveDuration(arg.value);
      if (length <= 0 && arg.name !== 'OFFSET') {
        throw new SqlError(arg.value.span, `${arg.name} must be more than zero`);
      }
      millis.set(arg.name, length);
    } else {
      throw new SqlError(arg.span, `${name} takes no ${arg.name}`, hint);
    }
  }

  const [sizeMs, advanceMs = sizeMs] = form.required.map((part) => {
    const length = millis.get(part);
    if (length === undefined) throw new SqlError(span, `${name} needs ${part}`, hint);
    return length;
  });
  if (advanceMs > sizeMs) {
    throw new SqlError(
      span,
      'ADVANCE BY is longer than SIZE, so some rows would be in no window',
      hint,
    );
  }
  if (sizeMs / sliceLength(sizeMs, advanceMs) > SLICES_PER_WINDOW_MAX) {
    const reason = `this window would be made of more than ${SLICES_PER_WINDOW_MAX} slices`;
    throw new SqlError(span, reason, 'Use a longer ADVANCE BY that divides SIZE.');
  }
  return { sizeMs, advanceMs, offsetMs: millis.get('OFFSET') ?? 0, zone };
}

/** The longest stretch that no window starts or ends within. */
export function sliceLength(sizeMs: number, advanceMs: number): number {
  return advanceMs === 0 ? sizeMs : sliceLength(advanceMs, sizeMs % advanceMs);
}
