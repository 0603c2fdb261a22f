import { LimitError } from '../base/errors.js';
import { type Datum, type Types, typeOf } from '../sql/values.js';
import { REPORT_LIMITS, spelt } from './limits.js';

/** A cell that is missing is NULL. */
export type Row = readonly (Datum | undefined)[];

/** For a column of the fleet's paths or names, or of a file that has one of those in another letter case. */
export type Casing = 'fleet' | { readonly column: string; readonly example: string };

export interface Heading {
  readonly name: string;
  /** Of its values other than NULL; none if they are not known. */
  readonly types: Types;
  /** A field of an object, which `*` leaves out because it shows the object. */
  readonly isField?: boolean;
  /** What whoever uses the column should be warned of. */
  readonly caveat?: string;
  readonly casing?: Casing;
}

export interface Table {
  /** None for a file with no rows, in which every name is a column. */
  readonly headings: readonly Heading[];
  readonly rows: readonly Row[];
}

export interface Cell extends Omit<Heading, 'types'> {
  readonly value: Datum;
}

/** Makes a table of records, with a column for each name that any of them has. */
export class TableBuilder {
  readonly #origin: string;
  readonly #columns = new Map<string, { index: number; heading: Heading }>();
  readonly #rows: Row[] = [];

  constructor(origin: string, firstColumns: readonly string[] = []) {
    this.#origin = origin;
    for (const name of firstColumns) this.#place({ name, value: null });
  }

  add(cells: Iterable<Cell>): void {
    const row: Datum[] = [];
    for (const cell of cells) row[this.#place(cell)] = cell.value;
    this.#rows.push(row);
    if (this.#rows.length > REPORT_LIMITS.rows || this.#rows.length * this.#columns.size > REPORT_LIMITS.cells) {
      throw new LimitError(
        `${this.#origin} is too large: a table has at most ${spelt(REPORT_LIMITS.rows)} rows and ` +
          `${spelt(REPORT_LIMITS.cells)} cells, and this has ${spelt(this.#columns.size)} columns`,
      );
    }
  }

  finish(): Table {
    return { headings: [...this.#columns.values()].map(({ heading }) => heading), rows: this.#rows };
  }

  #place({ name, value, isField, caveat }: Cell): number {
    const column = this.#columns.get(name) ?? { index: this.#columns.size, heading: { name, types: 0, isField } };
    const { heading } = column;
    const types = heading.types | (value === null ? 0 : typeOf(value));
    column.heading = { name, types, isField: heading.isField && isField, caveat: heading.caveat ?? caveat };
    this.#columns.set(name, column);
    return column.index;
  }
}
