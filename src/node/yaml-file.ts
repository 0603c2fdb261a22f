import { isAlias, isMap, isScalar, isSeq, LineCounter, type ParsedNode, parseDocument, type Scalar } from 'yaml';
import { parseAttributeName, parseAttributes } from '../base/attributes.js';
import { LimitError, UsageError } from '../base/errors.js';
import type { Value } from '../base/value.js';
import { closest } from '../sql/diagnostics.js';
import { readTextFile } from './text-file.js';

/** Counts what aliases expand to, since a few lines of them can stand for billions of values. */
const MAX_VALUES = 2_000_000;
const MAX_DEPTH = 32;

/** Where something stands in a file, as in "fleet.yaml, line 3". */
export type Place = string;

/** Told of what was read in a way that its author may not expect. */
export type OnWarning = (warning: string) => void;

/** A value that remembers where it was written. A scalar is undefined if nothing was written at all. */
export type Item = { readonly place: Place } & (
  | { readonly kind: 'scalar'; readonly value: unknown }
  | { readonly kind: 'list'; readonly items: readonly Item[] }
  | { readonly kind: 'map'; readonly entries: readonly Entry[] }
);

export interface Entry {
  /** As it was spelt. No two keys of a map differ only in letter case. */
  readonly key: string;
  readonly place: Place;
  readonly item: Item;
}

/** Reads YAML, and so also JSON. */
export function readYamlFile(path: string, onWarning?: OnWarning): Item {
  const text = readTextFile(path);
  const lineCounter = new LineCounter();
  const placeAt = (offset: number): Place => `${path}, line ${lineCounter.linePos(offset).line}`;
  const document = parseDocument(text, { lineCounter, schema: 'core', uniqueKeys: false, prettyErrors: false });
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    const message = problem.code === 'MULTIPLE_DOCS' ? 'a second document starts here; keep one' : problem.message;
    const line = text.split('\n')[lineCounter.linePos(problem.pos[0]).line - 1] ?? '';
    throw new UsageError(`${placeAt(problem.pos[0])}: not valid YAML or JSON: ${message}${excerptOf(line)}`);
  }
  return new Converter(placeAt, onWarning).convert(document.contents, `${path}, line 1`, 0);
}

/** The line at fault, with what cannot be seen spelt out: a pasted no-break space is a common cause. */
function excerptOf(line: string): string {
  const visible = line
    .slice(0, 100)
    .replace(/(?! )[\p{C}\p{Z}]/gu, (char) => `<U+${char.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}>`);
  return visible.trim() === '' ? '' : `\n  ${visible}`;
}

class Converter {
  readonly #placeAt: (offset: number) => Place;
  readonly #onWarning: OnWarning | undefined;
  readonly #anchors = new Map<string, { item: Item; values: number }>();
  #values = 0;

  constructor(placeAt: (offset: number) => Place, onWarning: OnWarning | undefined) {
    this.#placeAt = placeAt;
    this.#onWarning = onWarning;
  }

  convert(node: ParsedNode | null, parentPlace: Place, depth: number): Item {
    if (node === null) return { kind: 'scalar', value: undefined, place: parentPlace };
    const place = this.#placeAt(node.range[0]);
    if (depth > MAX_DEPTH) throw new LimitError(`${place}: values nest at most ${MAX_DEPTH} levels deep`);
    if (isAlias(node)) {
      const anchor = this.#anchors.get(node.source);
      if (!anchor)
        throw new UsageError(`${place}: *${node.source} refers to no earlier anchor; quote it if it is text`);
      this.#count(anchor.values, place);
      return anchor.item;
    }

    const valuesBefore = this.#values;
    this.#count(1, place);
    const child = (inner: ParsedNode | null): Item => this.convert(inner, place, depth + 1);
    let item: Item;
    if (isMap(node)) {
      const entries = node.items.map(({ key, value }) => ({ ...this.#key(key, place), item: child(value) }));
      item = { kind: 'map', place, entries: merged(entries) };
    } else if (isSeq(node)) {
      item = { kind: 'list', place, items: node.items.map(child) };
    } else {
      item = { kind: 'scalar', place, value: this.#scalar(node, place) };
    }
    if (node.anchor) this.#anchors.set(node.anchor, { item, values: this.#values - valuesBefore });
    return item;
  }

  #scalar({ value, source, tag }: Scalar.Parsed, place: Place): unknown {
    if (value === null && source === '') return undefined;
    if (typeof value !== 'number' || tag !== undefined || String(value) === source) return value;
    // A version such as 1.10 or an id such as 007 would not survive as a number.
    this.#onWarning?.(`${place}: ${source} stays text, since as a number it would be ${value}; quote it to say so`);
    return source;
  }

  #key(node: ParsedNode | null, parentPlace: Place): { key: string; place: Place } {
    if (!isScalar(node)) throw new UsageError(`${parentPlace}: a key must be text; quote it if it has braces`);
    return { key: node.source.trim(), place: this.#placeAt(node.range[0]) };
  }

  #count(values: number, place: Place): void {
    this.#values += values;
    if (this.#values > MAX_VALUES) {
      throw new LimitError(`${place}: a file holds at most ${MAX_VALUES} values, counting what its aliases expand to`);
    }
  }
}

/** Refuses a repeated key, and fills in what `<<: *defaults` brings. */
function merged(entries: readonly Entry[]): Entry[] {
  const byKey = new Map<string, Entry>();
  for (const entry of entries) {
    const earlier = byKey.get(entry.key.toLowerCase());
    if (earlier) throw new UsageError(`${entry.place}: "${entry.key}" is already given at ${earlier.place}`);
    byKey.set(entry.key.toLowerCase(), entry);
  }
  const defaults = byKey.get('<<')?.item;
  byKey.delete('<<');
  for (const source of defaults ? listOf(defaults) : []) {
    for (const entry of entriesOf(source, 'a map after "<<"')) {
      if (!byKey.has(entry.key.toLowerCase())) byKey.set(entry.key.toLowerCase(), entry);
    }
  }
  return [...byKey.values()];
}

function isEmpty(item: Item): boolean {
  return item.kind === 'scalar' && (item.value ?? null) === null;
}

/** A list, for which a single value or none will also do. */
export function listOf(item: Item): readonly Item[] {
  if (item.kind === 'list') return item.items;
  return isEmpty(item) ? [] : [item];
}

export function entriesOf(item: Item, expected: string): readonly Entry[] {
  if (item.kind === 'map') return item.entries;
  if (isEmpty(item)) return [];
  throw new UsageError(`${item.place}: expected ${expected}`);
}

/** A map with fixed keys, in any letter case. A key that has no value counts as missing. */
export function fieldsOf<K extends string>(item: Item, known: readonly K[]): Partial<Record<K, Item>> {
  const fields: Partial<Record<K, Item>> = {};
  const choices = known.map((name) => `"${name}:"`).join(', ');
  for (const entry of entriesOf(item, choices)) {
    const name = known.find((candidate) => candidate.toLowerCase() === entry.key.toLowerCase());
    if (name === undefined) {
      const typed = entry.key.toLowerCase();
      // A flag that may be repeated is singular, and its key is plural.
      const likely = known.find((candidate) => candidate === `${typed}s`) ?? closest(typed, known);
      const advice = likely ? `did you mean "${likely}"?` : `expected ${choices}`;
      throw new UsageError(`${entry.place}: unknown key "${entry.key}"; ${advice}`);
    }
    if (!isEmpty(entry.item)) fields[name] = entry.item;
  }
  return fields;
}

export function textOf(item: Item, expected: string): string {
  const value = item.kind === 'scalar' ? item.value : undefined;
  const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
  if (text === '') throw new UsageError(`${item.place}: expected ${expected}`);
  return text;
}

export function countOf(item: Item): number {
  const text = textOf(item, 'a whole number').trim();
  if (!/^\d+$/.test(text)) throw new UsageError(`${item.place}: expected a whole number, not ${JSON.stringify(text)}`);
  return Number(text);
}

/** Also as YAML 1.1 spelt it, which many tools still write. */
export function booleanOf(item: Item): boolean {
  const text = String(plainScalar(item)).toLowerCase();
  if (['true', 'yes', 'on'].includes(text)) return true;
  if (['false', 'no', 'off'].includes(text)) return false;
  throw new UsageError(`${item.place}: expected true or false`);
}

export function attributesOf(item: Item): Record<string, Value> {
  // A missing attribute is NULL, so one that is written as null is missing. One that is left blank is a slip.
  const entries = entriesOf(item, 'attributes, such as { role: web }').filter(
    (entry) => plainScalar(entry.item) !== null,
  );
  const given = entries.map(({ key, place, item: value }) =>
    at(place, () => {
      if (isEmpty(value)) throw new UsageError(`"${key}" has no value; write "name: value", with the space`);
      const name = parseAttributeName(key);
      const plain = value.kind === 'list' ? value.items.map(plainScalar) : plainScalar(value);
      return [name, parseAttributes({ [name]: plain }).get(name)] as const;
    }),
  );
  // Each has been checked at its own line; this is for the limits on all of them together.
  return Object.fromEntries(at(item.place, () => parseAttributes(Object.fromEntries(given))));
}

/** As JSON would give it. */
export function plainOf(item: Item): unknown {
  if (item.kind === 'scalar') return item.value ?? null;
  if (item.kind === 'list') return item.items.map(plainOf);
  return Object.fromEntries(item.entries.map((entry) => [entry.key, plainOf(entry.item)]));
}

function plainScalar(item: Item): unknown {
  return item.kind === 'scalar' ? item.value : undefined;
}

/** Runs `parse`, and puts `place` in front of its complaint. */
export function at<T>(place: Place, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    if (cause instanceof LimitError) throw new LimitError(`${place}: ${cause.message}`, { cause });
    if (cause instanceof UsageError) throw new UsageError(`${place}: ${cause.message}`, { cause });
    throw cause;
  }
}
