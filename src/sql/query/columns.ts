import { LIMITS } from '../../base/limits.js';
import { excerpt, printable, sqlError } from '../diagnostics.js';
import { FUNCTIONS } from '../functions.js';
import type { Expression } from '../syntax.js';
import type { Statement } from './parse.js';

export interface Column {
  readonly name: string;
  readonly expression: Expression;
}

/** Hands out names that differ even if letter case is ignored: `count`, `count_2`, `count_3`. */
export class Headings {
  readonly #taken = new Set<string>();

  claim(wanted: string): string {
    let name = wanted;
    for (let suffix = 2; this.#taken.has(name.toLowerCase()); suffix++) name = `${wanted}_${suffix}`;
    this.#taken.add(name.toLowerCase());
    return name;
  }
}

/** Aliases choose first, so that a column is never renamed in favour of one that nobody named. */
export function columnsOf({ text, items }: Statement): Column[] {
  const headings = new Headings();
  const aliases = items.map(({ alias }) => alias && headings.claim(alias));
  return items.map(({ expression }, i) => ({
    name: aliases[i] ?? headings.claim(defaultName(text, expression)),
    expression,
  }));
}

function defaultName(text: string, node: Expression): string {
  const written = text.slice(node.start, node.end);
  const word = /^\w*/.exec(written)?.[0].toLowerCase() ?? '';
  if (node.kind === 'aggregate' || (node.kind === 'call' && FUNCTIONS.get(word) === node.callee)) return word;
  return printable((node.kind === 'name' ? node.name : written.replace(/\s+/g, ' ')).slice(0, LIMITS.nameLength));
}

/** The column that a key of GROUP BY or ORDER BY names, or gives the position of. */
export function columnMeant(
  { text, star }: Statement,
  columns: readonly Column[],
  key: Expression,
): Column | undefined {
  if (key.kind === 'name') return columns.find(({ name }) => name.toLowerCase() === key.name);
  if (key.kind !== 'literal') return undefined;
  if (typeof key.value !== 'number') {
    const advice = 'Write the name of a column in double quotes, or none.';
    throw sqlError(text, key.start, `expected a column, but ${excerpt(text, key)} is a constant`, advice);
  }
  if (star && key.value > star.index) {
    throw sqlError(text, key.start, 'expected a name: positions from * on depend on the attributes that hosts have');
  }
  const column = columns[key.value - 1];
  if (!column) throw sqlError(text, key.start, `expected the position of a column, from 1 to ${columns.length}`);
  return column;
}
