/** Statements as they were written. Names are not resolved and types are not checked. */
import type { Span } from './diagnostics.js';

export interface Name {
  readonly text: string;
  readonly quoted: boolean;
  readonly span: Span;
}

export type TypeName = { readonly span: Span } & (
  | { readonly kind: 'named'; readonly name: string; readonly sizes: readonly number[] }
  | { readonly kind: 'array'; readonly element: TypeName }
  | { readonly kind: 'map'; readonly key: TypeName; readonly value: TypeName }
  | {
      readonly kind: 'struct';
      readonly fields: readonly { readonly name: Name; readonly type: TypeName }[];
    }
);

export type LiteralForm =
  'null' | 'boolean' | 'number' | 'string' | 'binary' | 'date' | 'time' | 'timestamp';

export interface Literal {
  readonly kind: 'literal';
  readonly form: LiteralForm;
  readonly text: string;
  readonly span: Span;
}

/** A function, an aggregate or an operator. The name is in upper case. */
export interface Call {
  readonly kind: 'call';
  readonly name: string;
  readonly args: readonly Expression[];
  readonly star?: boolean;
  readonly distinct?: boolean;
  readonly filter?: Expression;
  readonly span: Span;
}

export interface Branch {
  readonly when: Expression;
  readonly then: Expression;
}

export interface FieldValue {
  readonly name: Name;
  readonly value: Expression;
}

export type Expression =
  | Literal
  | Call
  | ({ readonly span: Span } & (
      | { readonly kind: 'interval'; readonly duration: Duration }
      | { readonly kind: 'column'; readonly name: Name }
      /** `a.b` or `a->b`, where `a` is a struct or names the source. */
      | { readonly kind: 'field'; readonly of: Expression; readonly name: Name }
      | {
          readonly kind: 'subscript';
          readonly of: Expression;
          readonly args: readonly Expression[];
        }
      | { readonly kind: 'and' | 'or'; readonly args: readonly Expression[] }
      | { readonly kind: 'in'; readonly value: Expression; readonly list: readonly Expression[] }
      | {
          readonly kind: 'case';
          readonly branches: readonly Branch[];
          readonly otherwise?: Expression;
        }
      | {
          readonly kind: 'cast';
          readonly value: Expression;
          readonly type: TypeName;
          readonly orNull: boolean;
        }
      | { readonly kind: 'struct'; readonly fields: readonly FieldValue[] }
    ));

export interface Duration {
  readonly count: string;
  readonly unit: Name;
  readonly span: Span;
}

export interface Property {
  readonly key: string;
  readonly value: string;
  readonly span: Span;
  readonly valueSpan: Span;
}

export interface WindowArgument {
  readonly name: string;
  readonly value: Duration | string;
  readonly span: Span;
}

export interface WindowCall {
  readonly name: string;
  readonly args: readonly WindowArgument[];
  readonly span: Span;
}

export interface Source {
  readonly relation: Name;
  readonly window?: WindowCall;
  readonly alias?: Name;
  readonly properties: readonly Property[];
}

export type SelectItem =
  | { readonly kind: 'star'; readonly of?: Expression; readonly span: Span }
  | { readonly kind: 'expression'; readonly expression: Expression; readonly alias?: Name };

export interface SortItem {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nullsFirst?: boolean;
}

export interface Limit {
  readonly count: number;
  readonly skip: number;
  readonly span: Span;
}

export interface Select {
  readonly kind: 'select';
  readonly distinct: boolean;
  readonly items: readonly SelectItem[];
  readonly from?: Source;
  readonly where?: Expression;
  readonly groupBy: readonly Expression[];
  readonly having?: Expression;
  readonly partitionBy: readonly Expression[];
  readonly orderBy: readonly SortItem[];
  readonly limit?: Limit;
  readonly span: Span;
}

export type RelationKind = 'stream' | 'table' | 'view';

export interface ColumnDefinition {
  readonly kind: 'column';
  readonly name: Name;
  readonly type: TypeName;
  readonly notNull: boolean;
  readonly isKey: boolean;
}

export interface PrimaryKey {
  readonly kind: 'key';
  readonly columns: readonly Name[];
  readonly span: Span;
}

interface CreateHead {
  readonly relationKind: RelationKind;
  readonly name: Name;
  readonly properties: readonly Property[];
  readonly span: Span;
}

/** CREATE with a column list: a relation over a topic. */
export interface Declare extends CreateHead {
  readonly kind: 'declare';
  readonly columns: readonly ColumnDefinition[];
  readonly keys: readonly PrimaryKey[];
}

/** CREATE ... AS SELECT: a relation, and the processor that writes it. */
export interface Derive extends CreateHead {
  readonly kind: 'derive';
  readonly query: Select;
}

export interface Explain {
  readonly kind: 'explain';
  readonly statement: Declare | Derive | Select;
  readonly span: Span;
}

/** Its span covers the whole statement, without the semicolon. */
export type Statement = Declare | Derive | Select | Explain;

export function childrenOf(expression: Expression): readonly Expression[] {
  switch (expression.kind) {
    case 'literal':
    case 'interval':
    case 'column':
      return [];
    case 'call':
      return expression.filter ? [...expression.args, expression.filter] : expression.args;
    case 'field':
      return [expression.of];
    case 'subscript':
      return [expression.of, ...expression.args];
    case 'and':
    case 'or':
      return expression.args;
    case 'in':
      return [expression.value, ...expression.list];
    case 'case': {
      const parts = expression.branches.flatMap(({ when, then }) => [when, then]);
      return expression.otherwise ? [...parts, expression.otherwise] : parts;
    }
    case 'cast':
      return [expression.value];
    case 'struct':
      return expression.fields.map((field) => field.value);
  }
}
