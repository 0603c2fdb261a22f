import type { Span } from '../sql/diagnostics.js';
import type { Expression, SortKey } from '../sql/syntax.js';

export type Name = Span & { readonly text: string };

export interface Query {
  readonly ctes: readonly { readonly name: Name; readonly columns: readonly Name[]; readonly query: Query }[];
  readonly body: Body;
  readonly orderBy: readonly SortKey[];
  readonly limit: number;
  readonly offset: number;
  /** The tables that it reads and does not itself define. */
  readonly tables: readonly Name[];
}

export type Body = Select | SetOperation | { readonly kind: 'nested'; readonly query: Query };

export interface SetOperation extends Span {
  readonly kind: 'union' | 'intersect' | 'except';
  readonly all: boolean;
  readonly left: Body;
  readonly right: Body;
}

export interface Select {
  readonly kind: 'select';
  readonly distinct: boolean;
  readonly items: readonly Item[];
  readonly from: readonly Source[];
  readonly where: Expression | undefined;
  readonly groupBy: readonly Expression[];
  readonly having: Expression | undefined;
}

export type Item = Span &
  (
    | { readonly kind: 'star'; readonly table: string | undefined }
    | { readonly kind: 'value'; readonly expression: Expression; readonly alias: Name | undefined }
  );

export type JoinKind = 'inner' | 'left' | 'right' | 'full';

/** A table in FROM, and how it is joined to those before it. */
export interface Source {
  readonly table: Name | Query;
  readonly alias: Name;
  readonly join: JoinKind;
  readonly on: Expression | undefined;
  readonly using: readonly Name[];
}

/** What the agents' dialect has no syntax for. Its parser is shown a name in its place. */
export type Phrase =
  | { readonly kind: 'dotted'; readonly parts: readonly string[] }
  | { readonly kind: 'star'; readonly table: string }
  | { readonly kind: 'subquery' | 'exists'; readonly query: Query };

export interface Statement {
  readonly text: string;
  readonly query: Query;
  /** By the names that stand for them. */
  readonly phrases: ReadonlyMap<string, Phrase>;
}
