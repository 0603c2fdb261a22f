// Values from a file or a variable, and ways to read them that say where a mistake is.
import { parseAttributeName, parseAttributes } from '../../base/attributes.js';
import { LimitError, UsageError } from '../../base/errors.js';
import type { Value } from '../../base/value.js';
import { closest } from '../../sql/diagnostics.js';

/** Where something stands in a file, as in "fleet.yaml, line 3". */
export type Place = string;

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
      const likely = closest(entry.key.toLowerCase(), known);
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
