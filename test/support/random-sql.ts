import type { Value } from '../../src/base/value.js';

/** Uniform in [0, 1). */
export type Random = () => number;

/** The same meaning in both dialects. `sqlite` is for the `Oracle` of sqlite.ts. */
export interface Spelling {
  ours: string;
  sqlite: string;
}

export interface Host {
  path: string;
  attributes: Record<string, Value>;
}

const pick = <T>(random: Random, choices: readonly T[]): T => choices[Math.floor(random() * choices.length)];
const below = (random: Random, bound: number) => Math.floor(random() * bound);
const some = <T>(random: Random, least: number, most: number, make: (index: number) => T) =>
  Array.from({ length: least + below(random, most - least + 1) }, (_, index) => make(index));
const oneOf = <T>(random: Random, makers: (() => T)[]) => pick(random, makers)();

const ROLES = ['web', 'db', 'cache', 'Web', 'web_1', '50%', "o'hara", '', 'é', '\u{1f600}', '\ufffc'];
const TAGS = ['gpu', 'ssd', 'hdd', 'arm', 'edge', 'spot'];

// One type to a column, as SQLite would convert between them. Fractions are quarters, so that its sums are exact.
const NUMBERS = {
  cores: (random: Random) => pick(random, [0, 1, 2, 4, 8, 64]),
  weight: (random: Random) => (below(random, 41) - 20) / 4,
  serial: (random: Random) => below(random, 400),
};
const TEXTS = {
  role: (random: Random) => pick(random, ROLES),
  owner: (random: Random) => `${pick(random, ['ann', 'bob', 'a-long-name-'.repeat(8)])}${below(random, 60)}`,
};
const LISTS = {
  tags: (random: Random) => pick(random, TAGS),
  ports: (random: Random) => 8000 + below(random, 200),
};

/** Every name that `randomAttributes` may set. None is built in. */
export const ATTRIBUTE_NAMES = [...Object.keys({ ...NUMBERS, ...TEXTS, ...LISTS }), 'draining', 'rare', 'never'];

export function randomAttributes(random: Random): Record<string, Value> {
  const all = {
    ...Object.fromEntries(Object.entries({ ...NUMBERS, ...TEXTS }).map(([name, make]) => [name, make(random)])),
    tags: some(random, 0, 3, () => LISTS.tags(random)),
    ports: some(random, 0, random() < 0.2 ? 50 : 3, () => LISTS.ports(random)),
    draining: random() < 0.3,
    rare: below(random, 3),
  };
  return Object.fromEntries(Object.entries(all).filter(([name]) => random() < (name === 'rare' ? 0.1 : 0.85)));
}

/** Hosts at depths from one to four. */
export function randomHosts(random: Random, count: number): Host[] {
  return Array.from({ length: count }, (_, i) => {
    const zone = some(random, random() < 0.1 ? 0 : 1, 3, () => `/${pick(random, ['eu', 'us', 'ap'])}`).join('');
    return { path: `${zone}/${pick(random, ['web', 'db'])}${i}`, attributes: randomAttributes(random) };
  });
}

/** What an agent would evaluate SQL against: the host's attributes, with `path`, `name` and `zone`. */
export function rowOf({ path, attributes }: Host): Map<string, Value> {
  const slash = path.lastIndexOf('/');
  return new Map(
    Object.entries({ ...attributes, path, name: path.slice(slash + 1), zone: path.slice(0, slash) || '/' }),
  );
}

const same = (text: string): Spelling => ({ ours: text, sqlite: text });
const column = (name: string): Spelling => ({ ours: name, sqlite: `hosts.${name}` });
const constant = (value: string | number) =>
  same(typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : `${value}`);

/** A template whose parts are spelt for each dialect. */
function sql(strings: TemplateStringsArray, ...parts: (Spelling | string | number)[]): Spelling {
  const spell = (dialect: keyof Spelling) =>
    String.raw({ raw: strings }, ...parts.map((part) => (typeof part === 'object' ? part[dialect] : part)));
  return { ours: spell('ours'), sqlite: spell('sqlite') };
}

const differing = (ours: Spelling, sqlite: Spelling): Spelling => ({ ours: ours.ours, sqlite: sqlite.sqlite });

function joined(parts: Spelling[], separator: string): Spelling {
  return {
    ours: parts.map((part) => part.ours).join(separator),
    sqlite: parts.map((part) => part.sqlite).join(separator),
  };
}

/** Expressions of each type. Constants come from the same sources as attributes, so that equality happens. */
class Generator {
  constructor(
    readonly random: Random,
    readonly paths: readonly string[],
  ) {}

  pick<T>(choices: readonly T[]): T {
    return pick(this.random, choices);
  }

  /** A column, and a source of constants that suit it. */
  attribute(type: 'number' | 'text'): [Spelling, () => string | number] {
    const { random } = this;
    const fromPath = (name: string) => () => rowOf({ path: this.pick(this.paths), attributes: {} }).get(name) as string;
    const small = () => below(random, 3);
    const sources =
      type === 'number'
        ? { ...NUMBERS, ...this.pick([{ rare: small }, { rare: small }, { never: small }]) }
        : { ...TEXTS, path: fromPath('path'), name: fromPath('name'), zone: fromPath('zone') };
    const [name, make] = this.pick(Object.entries(sources));
    return [column(name), () => make(random)];
  }

  leaf(type: 'number' | 'text'): Spelling {
    const [name, value] = this.attribute(type);
    return this.random() < 0.6 ? name : constant(value());
  }

  /** With `exact`, nothing that would round. */
  number(depth: number, exact = false): Spelling {
    if (depth === 0) return this.leaf('number');
    const inner = () => this.number(below(this.random, depth), exact);
    const divided = (a: Spelling, b: Spelling) => differing(sql`(${a} / ${b})`, sql`(${a} * 1.0 / ${b})`);
    return oneOf(this.random, [
      () => sql`(${inner()} ${this.pick(['+', '-', '*'])} ${inner()})`,
      () => sql`(${inner()} ${this.pick(['+', '-'])} ${inner()} ${this.pick(['-', '*'])} ${inner()})`,
      () => divided(inner(), exact ? constant(4) : inner()),
      () => sql`(${column('serial')} ${this.pick(['%', '&', '|'])} ${column('cores')})`,
      () => sql`(- ${inner()})`,
      () => sql`${this.pick(['ABS', 'ROUND'])}(${inner()})`,
      () => sql`${this.pick(['COALESCE', 'NULLIF'])}(${inner()}, ${inner()})`,
      () => sql`LENGTH(${this.text(depth - 1)})`,
      () => sql`CASE WHEN ${this.condition(depth - 1)} THEN ${inner()} ELSE ${inner()} END`,
      () => sql`CASE ${column('cores')} WHEN 2 THEN ${inner()} WHEN ${inner()} THEN ${inner()} END`,
      () => differing(sql`CARDINALITY(tags)`, sql`json_array_length(hosts.tags)`),
    ]);
  }

  text(depth: number): Spelling {
    if (depth === 0) return this.leaf('text');
    const inner = () => this.text(below(this.random, depth));
    return oneOf(this.random, [
      () => sql`(${inner()} || ${inner()})`,
      () => sql`${this.pick(['UPPER', 'LOWER'])}(${column(this.pick(['owner', 'name']))})`,
      () => sql`SUBSTR(${inner()}, ${1 + below(this.random, 3)}, ${below(this.random, 4)})`,
      () => sql`REPLACE(${inner()}, 'b', ${inner()})`,
      () => sql`${this.pick(['TRIM', 'LTRIM', 'RTRIM'])}(${inner()}, 'w1/')`,
      () => sql`COALESCE(${inner()}, ${inner()})`,
      () => sql`CAST(${column('serial')} AS TEXT)`,
    ]);
  }

  comparison(): string {
    return this.pick(['=', '=', '==', '<>', '!=', '<', '<=', '>', '>=']);
  }

  like(): Spelling {
    const [name, value] = this.attribute('text');
    const characters = [...String(value())].map((character) =>
      '%_'.includes(character) ? `\\${character}` : character,
    );
    const cut = below(this.random, characters.length + 1);
    const parts = oneOf(this.random, [
      () => [...characters.slice(0, cut), '%'],
      () => ['%', ...characters.slice(cut)],
      () => characters.map((character) => this.pick([character, character, character, '_', '%'])),
    ]);
    const pattern = constant(parts.join(''));
    const not = this.pick(['', 'NOT ']);
    return this.random() < 0.75
      ? differing(sql`${name} ${not}LIKE ${pattern}`, sql`${name} ${not}LIKE ${pattern} ESCAPE '\\'`)
      : differing(sql`${name} ${not}ILIKE ${pattern}`, sql`LOWER(${name}) ${not}LIKE LOWER(${pattern}) ESCAPE '\\'`);
  }

  quantified(): Spelling {
    const [name, make] = this.pick(Object.entries(LISTS));
    const value = this.random() < 0.85 ? constant(make(this.random)) : column(name === 'tags' ? 'role' : 'serial');
    const [operator, any] = [this.comparison(), this.random() < 0.75];
    const elements = `SELECT 1 FROM json_each(hosts.${name}) AS element`;
    return differing(
      sql`${value} ${operator} ${any ? 'ANY' : 'ALL'}(${name})`,
      sql`CASE WHEN hosts.${name} IS NULL THEN NULL WHEN NOT EXISTS (${elements}) THEN ${any ? 0 : 1}
        WHEN ${value} IS NULL THEN NULL
        ELSE ${any ? '' : 'NOT'} EXISTS (${elements} WHERE ${any ? '' : 'NOT'} ${value} ${operator} element.value) END`,
    );
  }

  test(depth: number): Spelling {
    const type = this.pick(['number', 'text'] as const);
    const [name, value] = this.attribute(type);
    const known = () => constant(value());
    const item = () => oneOf(this.random, [known, known, known, known, () => this.leaf(type), () => same('NULL')]);
    const not = this.pick(['', '', 'NOT ']);
    return oneOf(this.random, [
      () => sql`${name} ${this.comparison()} ${known()}`,
      () => sql`${known()} ${this.comparison()} ${name}`,
      () => sql`${this[type](depth)} ${this.comparison()} ${this[type](below(this.random, depth + 1))}`,
      () => sql`${this.number(depth + 1)} ${this.comparison()} ${this.leaf('number')}`,
      () => sql`${name} ${not}IN (${joined(some(this.random, 1, 4, item), ', ')})`,
      () => sql`${name} ${not}BETWEEN ${item()} AND ${item()}`,
      () => sql`${this[type](depth)} IS ${not}NULL`,
      () => sql`${name} IS ${not}DISTINCT FROM ${item()}`,
      () => this.like(),
      () => this.quantified(),
      () => this.pick([column('draining'), sql`${column('draining')} = FALSE`]),
    ]);
  }

  condition(depth: number): Spelling {
    if (depth === 0) return this.test(this.pick([0, 0, 1]));
    const inner = () => this.condition(below(this.random, depth));
    const connective = () => this.pick(['AND', 'OR', 'AND NOT', 'OR NOT']);
    return oneOf(this.random, [
      () => sql`(${inner()} ${connective()} ${inner()})`,
      () => sql`${inner()} ${connective()} ${inner()} ${connective()} ${inner()}`,
      () => sql`NOT ${inner()}`,
      () => sql`(${inner()}) IS ${this.pick(['TRUE', 'FALSE', 'NULL', 'NOT TRUE', 'NOT FALSE', 'NOT NULL'])}`,
      () => this.test(depth),
    ]);
  }

  /** One output. SQLite's spelling is a subquery over the rows that pass `where`; lists and booleans come as JSON. */
  aggregate(alias: string, where: Spelling): Spelling {
    const filter = this.random() < 0.3 ? this.condition(1) : undefined;
    const rows = sql`WHERE (${where}) AND (${filter ?? 'TRUE'})`;
    const output = (call: Spelling, sqlite: Spelling, suffix = '') =>
      differing(
        filter ? sql`${call} FILTER (WHERE ${filter}) AS ${alias}` : sql`${call} AS ${alias}`,
        sql`(${sqlite}) AS "${alias}${suffix}"`,
      );
    const plain = (call: Spelling) => output(call, sql`SELECT ${call} FROM hosts ${rows}`);
    const [value] = this.attribute(this.pick(['number', 'text'] as const));
    const list = this.pick(Object.keys(LISTS));
    return oneOf(this.random, [
      () => plain(sql`COUNT(${this.pick([same('*'), value, sql`DISTINCT ${value}`])})`),
      () => plain(sql`${this.pick(['SUM', 'AVG'])}(${this.number(below(this.random, 2), true)})`),
      () => plain(sql`${this.pick(['MIN', 'MAX'])}(${this.pick([value, this.number(2), this.text(1)])})`),
      () => {
        const [[ours, theirs], test] = [
          this.pick([
            ['BOOL_AND', 'MIN'],
            ['BOOL_OR', 'MAX'],
          ]),
          this.condition(0),
        ];
        const verdict = sql`CASE ${theirs}(${test}) WHEN 1 THEN 'true' WHEN 0 THEN 'false' END`;
        return output(sql`${ours}(${test})`, sql`SELECT ${verdict} FROM hosts ${rows}`, ':json');
      },
      () =>
        output(
          sql`UNION(${list})`,
          sql`SELECT CASE WHEN COUNT(hosts.${list}) > 0 THEN json_group_array(DISTINCT element.value ORDER BY element.value)
            FILTER (WHERE element.value IS NOT NULL) END FROM hosts LEFT JOIN json_each(hosts.${list}) AS element ${rows}`,
          ':json',
        ),
      () => {
        const count = 1 + below(this.random, 5);
        const key = () =>
          sql`${this.attribute(this.pick(['number', 'text'] as const))[0]} ${this.pick(['ASC', 'DESC'])}`;
        const withNulls = (sorted: Spelling) =>
          this.random() < 0.5
            ? sql`${sorted} NULLS ${this.pick(['FIRST', 'LAST'])}`
            : differing(sorted, sql`${sorted} NULLS ${sorted.ours.endsWith('DESC') ? 'FIRST' : 'LAST'}`);
        const keys = joined(
          some(this.random, 1, 2, () => withNulls(key())),
          ', ',
        );
        return output(
          sql`FIRST(${count}, ${value} ORDER BY ${keys})`,
          sql`SELECT NULLIF(json_group_array(v), '[]') FROM (SELECT ${value} AS v FROM hosts ${rows}
            AND ${value} IS NOT NULL ORDER BY ${keys}, hosts.path LIMIT ${count})`,
          ':json',
        );
      },
    ]);
  }
}

const SOME_PATHS = ['/eu/web1', '/us/ap/db2'];

/** `paths` are those of the fleet, for conditions on `path`, `name` and `zone`. */
export function randomPredicate(random: Random, paths: readonly string[] = SOME_PATHS): Spelling {
  return new Generator(random, paths).condition(below(random, 4));
}

/** A query over hosts, with outputs named `${prefix}0`, `${prefix}1` and so on. */
export function randomAggregation(random: Random, paths: readonly string[] = SOME_PATHS, prefix = 'out'): Spelling {
  const generator = new Generator(random, paths);
  const where = random() < 0.4 ? generator.condition(1) : undefined;
  const outputs = joined(
    some(random, 1, 4, (i) => generator.aggregate(`${prefix}${i}`, where ?? same('TRUE'))),
    ', ',
  );
  return differing(
    where ? sql`SELECT ${outputs} FROM hosts WHERE ${where}` : sql`SELECT ${outputs}`,
    sql`SELECT ${outputs}`,
  );
}
