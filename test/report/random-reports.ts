// Random tables and queries. `«ours¦theirs»` marks where SQLite needs another spelling for the same meaning.
import type { Random } from '../../src/sim/random.js';

type Type = 'number' | 'text';
interface Column {
  sql: string;
  type: Type;
  isMerged?: boolean;
}
/** What an expression may use, and how deep its subqueries may go. */
interface Scope {
  columns: Column[];
  depth: number;
  tables: Record<string, Record<string, Type>>;
}

export const SCHEMA: Scope['tables'] = {
  a: { id: 'number', n: 'number', role: 'text', total: 'number' },
  b: { id: 'number', n: 'number', role: 'text', value: 'text' },
  c: { id: 'number', count: 'number', value: 'text' },
};

// Fractions are quarters, so that SQLite's sums are exact.
const VALUES = {
  number: [0, 1, 1, 2, 2, 3, 10, -1, 0.25, 2.5],
  text: [
    'web',
    'web',
    'db',
    'Web',
    '',
    '1',
    '10',
    'a.b',
    'a(b',
    '50%',
    "o'hara",
    'null',
    'undefined',
    '\u{1f600}',
    '\ufffc',
  ],
};

export const spell = (sql: string, dialect: 'ours' | 'sqlite') =>
  sql.replace(/«([^¦]*)¦([^»]*)»/g, dialect === 'ours' ? '$1' : '$2');
const either = (ours: string, sqlite: string) => `«${spell(ours, 'ours')}¦${spell(sqlite, 'sqlite')}»`;

export class Generator {
  #names = 0;

  constructor(readonly random: Random) {}

  pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.random() * choices.length)];
  }

  chance(probability: number) {
    return this.random() < probability;
  }

  some<T>(least: number, most: number, make: (index: number) => T): T[] {
    return Array.from({ length: least + Math.floor(this.random() * (most - least + 1)) }, (_, i) => make(i));
  }

  oneOf(...makers: (() => string)[]) {
    return this.pick(makers)();
  }

  type() {
    return this.pick<Type>(['number', 'text']);
  }

  records(columns: Record<string, Type>) {
    const cell = ([name, type]) =>
      this.chance(0.8) ? [[name, this.pick(VALUES[type])]] : this.pick([[], [[name, null]]]);
    const make = () => Object.fromEntries(Object.entries(columns).flatMap(cell));
    return this.chance(0.04) ? [] : this.some(2, 9, make);
  }

  constant(type: Type) {
    const value = this.pick<string | number>(VALUES[type]);
    return typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : `(${value})`;
  }

  column(type: Type, columns: Column[]) {
    return this.pick(columns.filter((column) => column.type === type))?.sql ?? `COALESCE(${this.constant(type)}, NULL)`;
  }

  value(type: Type, scope: Scope): string {
    if (this.chance(0.65)) return this.column(type, scope.columns);
    const inner = (of = type) => (this.chance(0.3) ? this.constant(of) : this.value(of, scope));
    const leaf = (of = type) => this.column(of, scope.columns);
    if (scope.depth > 0 && this.chance(0.25)) return `(${this.query([type], this.deeper(scope), true)})`;
    const common = [
      () => `${this.pick(['COALESCE', 'NULLIF'])}(${inner()}, ${inner()})`,
      () => `CASE WHEN ${this.test({ ...scope, depth: 0 })} THEN ${inner()} ELSE ${leaf()} END`,
    ];
    return type === 'number'
      ? this.oneOf(
          ...common,
          () => `(${inner()} ${this.pick(['+', '-', '*'])} ${inner()})`,
          () => `(${inner()} / «4¦4.0»)`,
          () => `${this.pick(['ABS', 'ROUND'])}(${leaf()})`,
          () => `LENGTH(${inner('text')})`,
        )
      : this.oneOf(
          ...common,
          () => `(${inner()} || ${inner()})`,
          () => `${this.pick(['UPPER', 'LOWER'])}(${inner()})`,
          () => `SUBSTR(${inner()}, ${this.pick([1, 2])}, ${this.pick([0, 1, 2])})`,
        );
  }

  deeper(scope: Scope): Scope {
    return { ...scope, depth: scope.depth - 1, columns: this.chance(0.6) ? scope.columns : [] };
  }

  test(scope: Scope): string {
    const type = this.type();
    const value = () => this.value(type, scope);
    const other = () => (this.chance(0.5) ? this.constant(type) : value());
    const comparison = this.pick(['=', '=', '<>', '<>', '<', '<=', '>', '>=']);
    const not = this.pick(['', 'NOT ']);
    if (scope.depth > 0 && this.chance(0.35)) {
      const subquery = this.query([type], this.deeper(scope));
      const [left, any] = [this.column(type, scope.columns), this.chance(0.5)];
      const where = (verdict) => `EXISTS (SELECT 1 FROM (${subquery}) WHERE (${left} ${comparison} c0) IS ${verdict})`;
      // SQLite has no ANY or ALL, and cannot move an aggregate into a subquery.
      const quantified = () =>
        either(
          `${left} ${comparison} ${any ? 'ANY' : 'ALL'} (${subquery})`,
          `CASE WHEN ${where(Number(any))} THEN ${Number(any)} WHEN ${where('NULL')} THEN NULL ELSE ${Number(!any)} END`,
        );
      // Directly inside EXISTS, SQLite drops DISTINCT, which is wrong if there is an OFFSET.
      const exists = () => `${not}EXISTS (${either(subquery, `SELECT 1 FROM (${subquery})`)})`;
      const member = () => `${this.pick(['', 'NOT '])}${value()} ${not}IN (${subquery})`;
      return this.oneOf(member, exists, /^\w+\.\w+$/.test(left) ? quantified : member);
    }
    return this.oneOf(
      () => `${value()} ${comparison} ${other()}`,
      () => `${value()} ${comparison} ${other()}`,
      () => `${value()} ${not}IN (${this.some(1, 3, () => (this.chance(0.1) ? 'NULL' : other()))})`,
      () => `${value()} ${not}BETWEEN ${other()} AND ${other()}`,
      () => `${value()} IS ${not}NULL`,
      () => `${value()} IS ${not}DISTINCT FROM ${other()}`,
      () => `${this.value('text', scope)} ${not}LIKE '${this.pick(['w%', '%b', 'a.b', '_', 'a(%', '%e_', '...'])}'`,
    );
  }

  condition(scope: Scope): string {
    return this.oneOf(
      () => this.test(scope),
      () => this.test(scope),
      () => `NOT (${this.condition(scope)})`,
      () => `${this.test(scope)} ${this.pick(['AND', 'OR', 'OR NOT'])} ${this.test(scope)}`,
    );
  }

  equality(left: Column[], right: Column[]) {
    const type = this.type();
    return `${this.column(type, left)} = ${this.column(type, right)}`;
  }

  table(scope: Scope) {
    const alias = `t${this.#names++}`;
    const [name, known] = this.pick(Object.entries(scope.tables));
    const types = scope.depth > 0 && this.chance(0.15) && this.some(1, 3, () => this.type());
    const schema = types ? Object.fromEntries(types.map((type, i) => [`c${i}`, type])) : known;
    const sql = `${types ? `(${this.query(types, this.deeper(scope))})` : name} ${this.pick(['', 'AS '])}${alias}`;
    return { sql, columns: Object.entries(schema).map(([column, type]) => ({ sql: `${alias}.${column}`, type })) };
  }

  from(scope: Scope) {
    let { sql, columns } = this.table(scope);
    const ties: string[] = [];
    const kinds = ['JOIN', 'LEFT JOIN', ...this.pick([[','], ['RIGHT JOIN', 'FULL OUTER JOIN', 'CROSS JOIN']])];
    const joins = this.pick(scope.depth === 2 ? [0, 1, 1, 2, 3] : [0, 0, 1]);
    for (let i = 0; i < joins; i++) {
      const [kind, next] = [this.pick(kinds), this.table(scope)];
      const all = [...columns, ...next.columns];
      const tie = this.equality(columns, next.columns);
      const more = () =>
        this.condition({ ...scope, depth: Math.min(scope.depth, 1), columns: [...all, ...scope.columns] });
      const hasId = (side: Column[]) => side.some((column) => column.sql.endsWith('.id'));
      sql += ` ${kind} ${next.sql}`;
      if (kind === ',' || kind === 'CROSS JOIN') ties.push(tie);
      else if (joins === 1 && hasId(columns) && hasId(next.columns) && this.chance(0.2)) {
        sql += ' USING (id)';
        if (scope.depth === 2) all.push({ sql: '(id + 0)', type: 'number', isMerged: true });
      } else
        sql += ` ON ${this.oneOf(
          () => tie,
          () => tie,
          () => `${tie} AND ${more()}`,
          more,
        )}`;
      columns = all;
    }
    if (scope.columns.length > 0 && this.chance(0.6)) ties.push(this.equality(columns, scope.columns));
    return { sql, columns, ties: ties.filter(() => this.chance(0.8)) };
  }

  aggregate(type: Type, own: Column[], scope: Scope) {
    const plain = { ...scope, depth: 0, columns: own };
    const filter = this.chance(0.15) ? ` FILTER (WHERE ${this.test(plain)})` : '';
    const extreme = () => `${this.pick(['MIN', 'MAX'])}(${this.value(type, plain)})`;
    if (type === 'text') return extreme() + filter;
    const count = () => `COUNT(${this.pick(['', 'DISTINCT '])}${this.value(this.type(), plain)})`;
    const sum = () =>
      `${this.pick(['SUM', 'AVG'])}(${this.column(
        type,
        own.filter(({ sql }) => !/\.c\d/.test(sql)),
      )})`;
    return this.oneOf(extreme, count, sum, () => 'COUNT(*)') + filter;
  }

  /** `hiddenKey` is something to sort by that need not be selected. */
  select(types: Type[], outer: Scope): { sql: string; hiddenKey?: string } {
    const from = this.from(outer);
    // A merged column has no table, so a subquery would take its name for one of its own.
    const own = from.columns.filter((column) => !column.isMerged);
    const scope = { ...outer, columns: [...own, ...own, ...outer.columns] };
    const flat = { ...outer, depth: 0, columns: from.columns };
    const where = [...from.ties, ...(this.chance(0.55) ? [`(${this.condition(scope)})`] : [])];
    let [tail, item] = ['', (type: Type) => this.value(type, this.chance(0.3) ? flat : scope)];
    let hiddenKey = this.pick(own).sql;
    if (this.chance(0.3)) {
      const keys = this.some(0, 2, () => this.type()).map((type) => ({ type, sql: this.value(type, flat) }));
      const aggregates = (['number', 'text'] as const).map((type) => ({ type, sql: this.aggregate(type, own, outer) }));
      const grouped = { ...outer, depth: 0, columns: [...keys, ...aggregates] };
      item = (type) => (keys.length > 0 ? this.value(type, grouped) : this.aggregate(type, own, outer));
      if (keys.length > 0) tail = ` GROUP BY ${keys.map(({ sql }) => sql)}`;
      if (this.chance(0.3)) tail += ` HAVING ${this.condition(grouped)}`;
      hiddenKey = this.pick(aggregates).sql;
    }
    const distinct = this.chance(0.15);
    const items = types.map((type, i) => `${item(type)} AS c${i}`);
    const filter = where.length > 0 ? ` WHERE ${where.join(' AND ')}` : '';
    const sql = `SELECT ${distinct ? 'DISTINCT ' : ''}${items.join(', ')} FROM ${from.sql}${filter}${tail}`;
    return { sql, hiddenKey: distinct ? undefined : hiddenKey };
  }

  setOperation(types: Type[], scope: Scope, left: string) {
    const operator = this.pick(['UNION', 'UNION ALL', 'INTERSECT', 'EXCEPT', 'INTERSECT ALL', 'EXCEPT ALL']);
    const right = this.select(types, scope).sql;
    if (!/T ALL/.test(operator))
      return either(`(${left}) ${operator} ${right}`, `SELECT * FROM (${left}) ${operator} ${right}`);
    // SQLite lacks these two, which are the plain ones over rows that carry the number of their copy.
    const names = types.map((_, i) => `c${i}`);
    const numbered = (side) => `SELECT *, ROW_NUMBER() OVER (PARTITION BY ${names}) FROM (${side})`;
    const plain = `${numbered(left)} ${operator.replace(' ALL', '')} ${numbered(right)}`;
    return either(`(${left}) ${operator} (${right})`, `SELECT ${names} FROM (${plain})`);
  }

  /** An ordered query sorts by all its outputs in the end, so that it has one right answer. */
  query(types: Type[], outer: Scope, isScalar = false, ordered = isScalar || this.chance(0.15)): string {
    let [head, scope] = ['', outer];
    if (outer.depth > 0 && this.chance(0.12)) {
      const [name, columns] = [`w${this.#names++}`, this.some(1, 3, () => this.type())];
      head = `WITH ${name} AS (${this.query(columns, this.deeper(outer))}) `;
      const schema = Object.fromEntries(columns.map((type, i) => [`c${i}`, type]));
      scope = { ...outer, tables: { a: SCHEMA.a, [name]: schema } };
    }
    let { sql, hiddenKey } = this.select(types, scope);
    for (; this.chance(0.18); hiddenKey = undefined) sql = this.setOperation(types, scope, sql);
    if (!ordered) return head + sql;

    const outputs = types.map((_, i) => this.pick([`c${i}`, `${i + 1}`]));
    const keys = [...(hiddenKey && this.chance(0.4) ? [hiddenKey] : []), ...outputs].map(
      (key) => key + this.pick(['«¦ NULLS LAST»', ' DESC«¦ NULLS FIRST»', ' ASC NULLS FIRST', ' DESC NULLS LAST']),
    );
    const limit = isScalar ? ' LIMIT 1' : this.pick(['', ' LIMIT 3', ' LIMIT 5 OFFSET 1']);
    return `${head}${sql} ORDER BY ${keys.join(', ')}${limit}`;
  }
}

export function randomReport(random: Random) {
  const generator = new Generator(random);
  const tables = Object.entries(SCHEMA).map(([name, columns]) => [name, generator.records(columns)]);
  const ordered = generator.chance(0.4);
  const types = generator.some(1, 3, () => generator.type());
  const sql = generator.query(types, { columns: [], depth: 2, tables: SCHEMA }, false, ordered);
  return { tables: Object.fromEntries(tables), sql, ordered };
}
