import type { SqlError } from '../base/errors.js';
import { closest, type Span, shorten } from '../sql/diagnostics.js';
import type { Context, Relation, Surroundings, Value } from './context.js';
import type { JoinKind, Name } from './syntax.js';
import type { Heading, Row } from './table.js';

const MAX_LISTED = 20;

/** A row of each table in FROM; none where an outer join found no partner. */
export type Tuple = readonly (Row | undefined)[];

export interface Column extends Heading, Value {
  /** Its name in bound expressions. */
  readonly id: string;
  readonly table: string;
  readonly scope: Scope;
  /** The positions in FROM of the tables that it comes from: several for a column that FULL JOIN has merged. */
  readonly sources: readonly number[];
}

/** A name as it has to be typed. */
export function typed(name: string): string {
  return /^[a-z_]\w*(\.[a-z_]\w*)*$/.test(name) ? shorten(name) : `"${shorten(name).replaceAll('"', '""')}"`;
}

export function suggest(name: string, known: readonly string[], what: string): string {
  const likely = closest(name, known);
  if (likely) return `Did you mean ${typed(likely)}?`;
  const names = [...new Set(known)];
  return `The ${what} are ${names.slice(0, MAX_LISTED).map(typed).join(', ')}${names.length > MAX_LISTED ? ', ...' : '.'}`;
}

/** The names that one SELECT can use, and the row that it is looking at. */
export class Scope {
  current: Tuple = [];
  readonly context: Context;
  readonly surroundings: Surroundings;
  readonly #tables = new Map<string, Column[]>();
  /** Those that need no table's name, in the order of `*`. */
  #columns: Column[] = [];
  readonly #nulls = new Map<string, Column>();

  constructor(surroundings: Surroundings) {
    this.context = surroundings.context;
    this.surroundings = surroundings;
  }

  /** Returns the two columns that each name in `using` stands for. */
  add(alias: Name, { headings }: Relation, join: JoinKind, using: readonly Name[]): [Column, Column][] {
    if (this.#tables.has(alias.text)) {
      throw this.context.error(alias, `${typed(alias.text)} is in FROM twice`, 'Give each a name, as in hosts AS a.');
    }
    const source = this.#tables.size;
    const added = headings.map((heading, index) =>
      this.#column(heading, alias.text, [source], () => this.current[source]?.[index] ?? null),
    );
    const shared = using.map((name): [Column, Column] => [
      this.#shared(name, this.#columns, this.#emptyTable),
      this.#shared(name, added, added.length === 0 ? alias.text : undefined),
    ]);
    const merged = shared.map(([left, right]) => {
      if (join !== 'full') return join === 'right' ? right : left;
      const heading = { name: left.name, types: left.types | right.types };
      return this.#column(heading, left.table, [...left.sources, source], () => left.read() ?? right.read());
    });
    this.#columns = [...merged, ...[...this.#columns, ...added].filter((column) => !shared.flat().includes(column))];
    this.#tables.set(alias.text, added);
    return shared;
  }

  star(table: string | undefined, at: Span): Column[] {
    if (this.#tables.size === 0) throw this.context.error(at, 'expected a table for *', 'Add FROM hosts.');
    const columns = table === undefined ? this.#columns : this.#tables.get(table);
    if (columns) return columns.filter(({ isField }) => !isField);
    throw this.#noTable(table as string, at);
  }

  /** Whether FROM has only empty files, whose columns may have any name. */
  get isBlank(): boolean {
    return this.#tables.size > 0 && [...this.#tables.values()].every((columns) => columns.length === 0);
  }

  hasOwn(name: string): boolean {
    return this.#columns.some((column) => column.name === name);
  }

  /** Looks in this query first, then in those around it. */
  find(parts: readonly string[], at: Span): Column | undefined {
    const table = this.#tableOf(parts);
    if (table) return this.#only(parts.slice(1).join('.'), table, at);
    for (const scope of this.#chain) {
      const column = this.#only(parts.join('.'), scope.#columns, at);
      if (column) return column;
    }
    return undefined;
  }

  /** For a name that `find` does not know. It is NULL if it may belong to an empty file, and otherwise a mistake. */
  missing(parts: readonly string[], at: Span, advice?: string): Column {
    const [first, ...rest] = parts as [string, ...string[]];
    const table = this.#tableOf(parts);
    const name = (table ? rest : parts).join('.');
    if (table?.length === 0) return this.#null(first, name);
    const empty = table ? undefined : this.#chain.map((scope) => scope.#emptyTable).find(Boolean);
    if (empty) return this.#null(empty, name);

    const known = (table ?? this.#chain.flatMap((scope) => scope.#columns)).map((column) => column.name);
    if (rest.length > 0 && !table && !known.includes(first)) throw this.#noTable(first, at);
    const mayBeText = this.context.statement.text[at.start] === '"' && !closest(name, known);
    const usual = known.length === 0 ? 'Name a table, as in FROM hosts.' : suggest(name, known, 'columns');
    const problem = `${table ? `${typed(first)} has` : 'there is'} no column ${typed(name)}`;
    throw this.context.error(at, problem, advice ?? (mayBeText ? `For text, use single quotes. ${usual}` : usual));
  }

  get #chain(): Scope[] {
    const { outer } = this.surroundings;
    return outer ? [this, ...outer.#chain] : [this];
  }

  get #emptyTable(): string | undefined {
    return [...this.#tables].find(([, columns]) => columns.length === 0)?.[0];
  }

  /** The columns of the table that a dotted name starts with. Without one, the name is that of a nested field. */
  #tableOf([first, second]: readonly string[]): Column[] | undefined {
    if (second === undefined) return undefined;
    return this.#chain.map((scope) => scope.#tables.get(first as string)).find(Boolean);
  }

  #column(heading: Heading, table: string, sources: number[], read: Column['read']): Column {
    const column = { ...heading, table, scope: this, sources, read, id: '', reads: [] as Column[] };
    column.id = this.context.register(column);
    if (sources.length > 0) column.reads.push(column);
    return column;
  }

  /** A column of an empty file. It is the same one each time, as GROUP BY and DISTINCT compare what is written. */
  #null(table: string, name: string): Column {
    const key = JSON.stringify([table, name]);
    const column = this.#nulls.get(key) ?? this.#column({ name, types: 0 }, table, [], () => null);
    this.#nulls.set(key, column);
    return column;
  }

  #only(name: string, columns: readonly Column[], at: Span): Column | undefined {
    const [column, other] = columns.filter((candidate) => candidate.name === name);
    if (!column || !other) return column;
    const choices = [column, other].map(({ table }) => `${typed(table)}.${typed(name)}`);
    const advice = column.table === other.table ? 'Rename one of them with AS.' : `Write ${choices.join(' or ')}.`;
    throw this.context.error(at, `there is more than one column ${typed(name)}`, advice);
  }

  #shared(name: Name, columns: readonly Column[], empty: string | undefined): Column {
    const column = this.#only(name.text, columns, name) ?? (empty ? this.#null(empty, name.text) : undefined);
    if (column) return column;
    const known = columns.map((candidate) => candidate.name);
    const problem = `expected a column that both sides have, but one has no ${typed(name.text)}`;
    throw this.context.error(name, problem, suggest(name.text, known, 'columns of that side'));
  }

  #noTable(name: string, at: Span): SqlError {
    const known = this.#chain.flatMap((scope) => [...scope.#tables.keys()]);
    const advice = known.length === 0 ? 'Name a table, as in FROM hosts.' : suggest(name, known, 'tables here');
    return this.context.error(at, `there is no table ${typed(name)} in FROM`, advice);
  }
}
