import { LimitError, UsageError } from '../base/errors.js';
import { isValue } from '../base/value.js';
import { readTextFile } from '../node/text-file.js';
import { shorten } from '../sql/diagnostics.js';
import { weightOf } from '../sql/effort.js';
import { MAX_TEXT_LENGTH } from '../sql/values.js';
import { type Json, parseDocuments, stringify } from './json-documents.js';
import { spelt } from './limits.js';
import { type Cell, type Table, TableBuilder } from './table.js';

/** A map tells much longer names apart only by comparing each with all the others. */
const MAX_NAME_LENGTH = 10_000;
/** Each level of nesting repeats the names above it and the text below it, so a small file can make far more. */
const MAX_CHARACTERS = 128_000_000;

export function readJsonTable(file: string, warn: (warning: string) => void): Table {
  const text = readTextFile(file);
  if (text.trim() === '') throw new UsageError(`${file} is empty; a table with no rows is written []`);
  const records = recordsIn(parseDocuments(text, file), file, warn);
  const areObjects = records[0] instanceof Map;
  const table = new TableBuilder(file);
  let characters = 0;
  for (const [index, record] of records.entries()) {
    const place = `${file}, row ${index + 1}`;
    if (record instanceof Map !== areObjects) {
      throw new UsageError(`${place}: either every row is an object, such as {"path": "/eu/web1"}, or none is`);
    }
    const cells: Cell[] = [];
    for (const cell of cellsOf(record instanceof Map ? record : new Map([['value', record]]))) {
      const { name, value } = cell;
      if (name.length > MAX_NAME_LENGTH) {
        throw new LimitError(`${place}: the name ${shorten(name)} has over ${spelt(MAX_NAME_LENGTH)} characters`);
      }
      characters += name.length + (typeof value === 'string' ? value.length : 0);
      if (characters > MAX_CHARACTERS) {
        throw new LimitError(
          `${file} is too large: with nested fields spelt out, it has over ${spelt(MAX_CHARACTERS)} characters`,
        );
      }
      cells.push(cell);
    }
    if (new Set(cells.map(({ name }) => name)).size < cells.length) {
      throw new UsageError(`${place}: a key with a dot in it has the same name as a nested field; rename one`);
    }
    table.add(cells);
  }
  return table.finish();
}

function recordsIn(documents: Json[], file: string, warn: (warning: string) => void): Json[] {
  const [only, ...others] = documents;
  // Several arrays are the pages of one listing.
  if (documents.every(Array.isArray)) return documents.flat();
  if (others.length > 0 || !(only instanceof Map)) return documents;

  const members = [...only.values()];
  const wrapped = only.size === 1 ? members[0] : only.get('rows');
  if (Array.isArray(wrapped) && wrapped.every((row) => row instanceof Map)) {
    if (only.get('complete') === false) warn(`${file} holds a result that was incomplete`);
    return wrapped;
  }
  if (members.flat().some((member) => member instanceof Map)) {
    warn(`${file} holds one object, which is read as one row; for several rows, save an array of objects`);
  }
  return documents;
}

function* cellsOf(object: Map<string, Json>, prefix = ''): Iterable<Cell> {
  for (const [key, json] of object) {
    const name = prefix + key;
    const value = json === null || isValue(json) ? json : stringify(json);
    const problem = problemWith(json, weightOf(value));
    yield { name, value, isField: prefix !== '', caveat: problem && `${shorten(name)} holds ${problem}` };
    if (json instanceof Map) yield* cellsOf(json, `${name}.`);
  }
}

function problemWith(json: Json, length: number): string | undefined {
  if (typeof json === 'bigint') return 'integers too long for a number, which are read as text';
  if (Array.isArray(json) && !isValue(json))
    return 'lists with objects, lists or null in them, which are read as JSON text';
  if (length <= MAX_TEXT_LENGTH) return undefined;
  return `values of over ${spelt(MAX_TEXT_LENGTH)} characters, and a function gives NULL in place of a result that long`;
}
