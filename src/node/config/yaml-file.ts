import {
  isAlias,
  isMap,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  type ParsedNode,
  parseDocument,
  type Scalar,
} from 'yaml';
import { LimitError, UsageError } from '../../base/errors.js';
import { readTextFile } from '../text-file.js';
import { type Entry, entriesOf, type Item, listOf, type Place } from './items.js';

/** Counts what aliases expand to, since a few lines of them can stand for billions of values. */
const MAX_VALUES = 2_000_000;
const MAX_DEPTH = 32;

/** Told of what was read in a way that its author may not expect. */
export type OnWarning = (warning: string) => void;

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
      if (node.items.some(isPair)) throw new UsageError(`${place}: write a plain map in place of !!omap or !!pairs`);
      item = { kind: 'list', place, items: node.items.map(child) };
    } else {
      item = { kind: 'scalar', place, value: this.#scalar(node, place) };
    }
    if (node.anchor) this.#anchors.set(node.anchor, { item, values: this.#values - valuesBefore });
    return item;
  }

  #scalar({ value, source, tag }: Scalar.Parsed, place: Place): unknown {
    if (value === null && source === '') return undefined;
    if (typeof value !== 'number' || tag !== undefined) return value;
    const isSpeltAlike = String(value) === source;
    if (isSpeltAlike && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
    // A version such as 1.10 or an id such as 007 would not survive as a number.
    const reason = isSpeltAlike ? 'a number so large is not exact' : `as a number it would be ${value}`;
    this.#onWarning?.(`${place}: ${source} stays text, since ${reason}; quote it to say so`);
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
