import { BoundedMap } from '../base/bounded-map.js';
import { LimitError, type SqlError } from '../base/errors.js';
import { excerpt, pointAt, type Span, sqlError } from '../sql/diagnostics.js';
import { Forms } from '../sql/query/expressions.js';
import type { Datum, Types } from '../sql/values.js';
import { Budget, REPORT_LIMITS, spelt, stepsToHold } from './limits.js';
import { keyOf } from './relational.js';
import type { Column, Scope } from './scope.js';
import type { Query, Statement } from './syntax.js';
import type { Casing, Heading, Row } from './table.js';

const MAX_WARNINGS = 10;

/** Something to compute, from the current values of the columns that it `reads`. */
export interface Computed {
  readonly reads: readonly Column[];
}

export interface Value extends Computed {
  /** Other than NULL; none if they are not known. */
  readonly types: Types;
  readonly casing?: Casing;
  read(): Datum;
}

/** What a result's heading is made from. */
export interface Origin {
  /** Set for a column that has not been renamed. */
  readonly table?: string;
  /** An alias, which keeps its letter case if it is in quotes. */
  readonly label?: string;
}

/** A table or a query. Only a subquery reads columns: those of the queries around it. */
export interface Relation extends Computed {
  readonly headings: readonly (Heading & Origin)[];
  rows(): readonly Row[];
}

/** Where a query stands. */
export interface Surroundings {
  readonly context: Context;
  readonly tables: ReadonlyMap<string, Relation>;
  readonly outer: Scope | undefined;
}

export function readsOf(parts: readonly Computed[]): Column[] {
  return [...new Set(parts.flatMap(({ reads }) => reads))];
}

/** Computes again only for values of `reads` other than the last few. */
export function remembering<T>({ reads }: Computed, compute: () => T, capacity = 1): () => T {
  const results = new BoundedMap<string, { result: T }>(capacity);
  const key = (): string => (reads.length === 0 ? '' : keyOf(reads.map(readForKey)));
  return () => results.obtain(key(), () => ({ result: compute() })).result;
}

function readForKey(column: Column): Datum {
  const value = column.read();
  column.scope.context.budget.spend(stepsToHold(value));
  return value;
}

/** What all the queries of one statement share. */
export class Context {
  readonly budget = new Budget();
  readonly forms = new Forms();
  readonly warnings = new Set<string>();
  /** What the names in bound expressions stand for. */
  readonly values = new Map<string, Value>();

  constructor(
    readonly statement: Statement,
    readonly plan: (query: Query, surroundings: Surroundings) => Relation,
  ) {}

  /** Returns the name by which expressions can read it. */
  register(value: Value): string {
    if (this.values.size >= REPORT_LIMITS.columns) {
      throw new LimitError(
        `a report's tables have at most ${spelt(REPORT_LIMITS.columns)} columns in all; name those you need instead of *`,
      );
    }
    const name = `value ${this.values.size}`;
    this.values.set(name, value);
    return name;
  }

  warn(warning: string): void {
    if (this.warnings.size < MAX_WARNINGS) this.warnings.add(warning);
  }

  show(span: Span): string {
    return excerpt(this.statement.text, span);
  }

  error(at: Span, problem: string, advice?: string): SqlError {
    return sqlError(this.statement.text, at.start, problem, advice);
  }

  tooMuch(at: Span, problem: string, advice: string): LimitError {
    return new LimitError(pointAt(this.statement.text, at.start, problem, advice));
  }
}
