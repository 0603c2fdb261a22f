import { expect } from 'vitest';
import { type Random, randomPredicate, type Spelling } from './random-sql.js';
import type { Oracle } from './sqlite.js';

export interface RandomQuery extends Spelling {
  /** For a column that SQLite gives as a JSON list, how many of its elements count. */
  lists: (number | undefined)[];
}

interface Term extends Spelling {
  listOf?: number;
}

const NUMBERS = ['cores', 'weight', 'serial', 'rare', 'never', 'serial % 3', 'cores * weight - 1', 'ABS(weight)'];
const TEXTS = ['role', 'owner', 'zone', 'name', 'SUBSTR(name, 1, 2)', "COALESCE(role, 'none')", 'zone || role'];
const FEW_VALUES = ['cores', 'role', 'zone', 'draining', 'rare', 'never', 'serial % 3', 'LENGTH(zone)', 'weight > 0'];

const both = (spell: (dialect: keyof Spelling) => string): Term => ({ ours: spell('ours'), sqlite: spell('sqlite') });
const same = (text: string) => both(() => text);

/** Where our dialect leaves nothing to chance, SQLite has to be told: where NULLs go, and how ties are broken. */
class QueryGenerator {
  constructor(
    readonly random: Random,
    readonly paths: readonly string[],
  ) {}

  below(bound: number) {
    return Math.floor(this.random() * bound);
  }

  any<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  upTo<T>(most: number, make: () => T): T[] {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  scalar(): Term {
    return same(this.any([...NUMBERS, ...TEXTS, ...FEW_VALUES]));
  }

  sorted({ ours, sqlite }: Spelling): Spelling {
    const direction = this.any(['', ' ASC', ' DESC']);
    const nulls = this.any(['', '', ' NULLS FIRST', ' NULLS LAST']);
    const usual = direction === ' DESC' ? ' NULLS FIRST' : ' NULLS LAST';
    return { ours: ours + direction + nulls, sqlite: sqlite + direction + (nulls || usual) };
  }

  filtered(call: Spelling): Term {
    if (this.random() < 0.75) return call;
    const filter = randomPredicate(this.random, this.paths);
    return both((dialect) => `${call[dialect]} FILTER (WHERE ${filter[dialect]})`);
  }

  numericAggregate(): Term {
    const [number, value] = [this.any(NUMBERS), this.scalar().ours];
    const counts = ['COUNT(*)', `COUNT(${value})`, `COUNT(DISTINCT ${value})`];
    return this.filtered(same(this.any([...counts, ...['SUM', 'AVG', 'MIN', 'MAX'].map((f) => `${f}(${number})`)])));
  }

  aggregate(): Term {
    const [a, b] = [this.numericAggregate(), this.numericAggregate()];
    return this.any([
      a,
      a,
      both((dialect) => `${a[dialect]} - 2 * COALESCE(${b[dialect]}, 0)`),
      this.filtered(same(`${this.any(['MIN', 'MAX'])}(${this.any(TEXTS)})`)),
      this.filtered({ ours: 'BOOL_OR(draining)', sqlite: 'MAX(draining)' }),
      this.filtered({ ours: 'BOOL_AND(cores > 0)', sqlite: 'MIN(cores > 0)' }),
    ]);
  }

  list(): Term {
    const value = this.any([...TEXTS, 'cores', 'weight']);
    const [count, key] = [1 + this.below(3), this.sorted(this.scalar())];
    const gathered = (what: string) => `NULLIF(json_group_array(${what}) FILTER (WHERE (${value}) IS NOT NULL), '[]')`;
    return this.any([
      { ours: `UNION(${value})`, sqlite: gathered(`DISTINCT ${value} ORDER BY ${value}`), listOf: Infinity },
      {
        ours: `FIRST(${count}, ${value} ORDER BY ${key.ours})`,
        sqlite: gathered(`${value} ORDER BY ${key.sqlite}, path`),
        listOf: count,
      },
    ]);
  }

  /** By position, by alias or in full. */
  reference(term: Term, columns: Term[]): Spelling {
    const index = columns.indexOf(term);
    return index < 0 ? term : { ...term, ours: this.any([`${index + 1}`, `c${index}`, term.ours]) };
  }

  query(): RandomQuery {
    const grouped = this.random() < 0.6;
    const distinct = this.random() < 0.25;
    const keys = grouped ? this.upTo(2, () => same(this.any(FEW_VALUES))) : [];
    const ofKey = () => both((dialect) => `(${keys[0][dialect]}) IS NULL`);
    const term = () => {
      if (!grouped) return this.scalar();
      return keys.length > 0 && this.random() < 0.4 ? this.any([...keys, ofKey()]) : this.aggregate();
    };
    const columns = [...keys.filter(() => this.random() < 0.8), term(), ...this.upTo(2, term)];
    const sortable = [...columns];
    if (grouped && !distinct && this.random() < 0.3) columns.push(this.list());

    const sortKey = () => (distinct || this.random() < 0.6 ? this.any(sortable) : term());
    const orderBy = this.upTo(2, () => this.sorted(this.reference(sortKey(), columns)));
    const ties = (distinct ? columns : grouped ? keys : [same('path')]).map(({ sqlite }) => `${sqlite} NULLS LAST`);
    const groupBy = keys.map((key) => this.reference(key, columns));
    const where = this.random() < 0.5 ? [randomPredicate(this.random, this.paths)] : [];
    const [measure, threshold] = [this.numericAggregate(), ` ${this.any(['>', '<=', '<>'])} ${this.below(4)}`];
    const having = grouped && this.random() < 0.3 ? [both((dialect) => measure[dialect] + threshold)] : [];
    const limit = this.random() < 0.5 ? this.below(8) : undefined;
    const offset = this.any(['', '', ` OFFSET ${this.below(4)}`]);

    const spell = (dialect: keyof Spelling, sortKeys: string[], noLimit: string) => {
      const clause = (words: string, parts: string[]) => (parts.length > 0 ? ` ${words} ${parts.join(', ')}` : '');
      const spelt = (parts: Spelling[]) => parts.map((part) => part[dialect]);
      const items = spelt(columns).map((column, i) => `${column} ${this.any(['', 'AS '])}c${i}`);
      return (
        `SELECT${distinct ? ' DISTINCT' : ''} ${items.join(', ')} FROM hosts${clause('WHERE', spelt(where))}` +
        clause('GROUP BY', spelt(groupBy)) +
        clause('HAVING', spelt(having)) +
        clause('ORDER BY', [...spelt(orderBy), ...sortKeys]) +
        (limit === undefined ? noLimit : ` LIMIT ${limit}`) +
        offset
      );
    };
    return {
      ours: spell('ours', [], ''),
      sqlite: spell('sqlite', ties, ' LIMIT -1'),
      lists: columns.map(({ listOf }) => listOf),
    };
  }
}

/** A live query over the attributes of `randomHosts`, with columns named `c0`, `c1` and so on. */
export function randomQuery(random: Random, paths: readonly string[]): RandomQuery {
  return new QueryGenerator(random, paths).query();
}

/** The same columns, and the same rows in the same order, as SQLite gives for the hosts in `zone`. */
export function expectSameAsSqlite(result, query: RandomQuery, oracle: Oracle, zone = '/'): void {
  const names = query.lists.map((_, i) => `c${i}`);
  // SQLite's JSON rounds to 15 digits, but `quote` does not.
  const exact = names.map(
    (name) =>
      `CASE typeof(${name}) WHEN 'real' THEN json(quote(${name})) WHEN 'text' THEN ${name} || '' ELSE ${name} END`,
  );
  const all = `SELECT json_group_array(json_array(${exact})) AS "rows:json" FROM (${query.sqlite})`;
  const expected = oracle
    .aggregate(all, zone)
    .rows.map((row) =>
      row.map((cell, i) => (query.lists[i] && cell !== null ? JSON.parse(cell).slice(0, query.lists[i]) : cell)),
    );
  const asInSqlite = (cell) => (typeof cell === 'boolean' ? Number(cell) : cell);
  expect(result.columns, query.ours).toEqual(names);
  expect(
    result.rows.map((row) => names.map((name) => asInSqlite(row[name]))),
    query.ours,
  ).toEqual(expected);
}
