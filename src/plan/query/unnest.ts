import type { Source, Unnest } from '../../sql/ast.js';
import { SqlError } from '../../sql/diagnostics.js';
import { formatType, INTEGER, type SqlType } from '../../values/types.js';
import { Binder, type Scope } from '../binder.js';
import { type ColumnExpr, type Expr, fieldExpr } from '../expression.js';
import type { SourceNames } from './namespace.js';
import { withColumnNames } from './scope.js';

export interface BoundUnnest {
  readonly of: Expr;
  readonly element: ColumnExpr;
  readonly ordinal: ColumnExpr;
  readonly names: SourceNames;
}

/** A struct, or a map's entry, gives a column per field, unless the alias has one name for all of it. */
export function bindUnnest(
  unnest: Unnest,
  { alias, columnNames }: Source,
  scope: Scope,
): BoundUnnest {
  const { span, ordinality } = unnest;
  const of = new Binder(scope).bind(unnest.of);
  const type = elementTypeOf(of.type);
  if (!type) {
    const hint =
      'SPLIT makes an array of text, and JSON_QUERY(... RETURNING ARRAY<VARCHAR>) one of JSON.';
    throw new SqlError(span, `UNNEST takes an ARRAY or a MAP, not ${formatType(of.type)}`, hint);
  }
  const element = scope.context.column(columnNames?.[0].text ?? alias?.text ?? 'element', type);
  const ordinal = scope.context.column('ordinality', INTEGER);
  const hasOneName = columnNames?.length === (ordinality ? 2 : 1);
  const values =
    type.kind === 'STRUCT' && (!hasOneName || type.fields.length === 1)
      ? type.fields.map((field, index) => ({
          name: field.name,
          expr: fieldExpr(element, index, field.type),
          span,
        }))
      : [{ name: element.name, expr: element, span }];
  const outputs = ordinality ? [...values, { name: ordinal.name, expr: ordinal, span }] : values;
  return {
    of,
    element,
    ordinal,
    names: { alias: alias?.text, columns: withColumnNames(outputs, columnNames) },
  };
}

function elementTypeOf(type: SqlType): SqlType | undefined {
  if (type.kind === 'ARRAY') return type.element;
  if (type.kind !== 'MAP') return undefined;
  const fields = [
    { name: 'key', type: type.key },
    { name: 'value', type: type.value },
  ];
  return { kind: 'STRUCT', fields };
}
