import { bloomKey, filterIn, isBloomKey } from '../base/bloom.js';
import type { Scalar, Value } from '../base/value.js';
import { spend, weightOf } from './effort.js';
import { round, test, toText } from './operators.js';
import {
  ANY_VALUE,
  BOOLEAN,
  BYTES,
  compare,
  type Datum,
  elementsOf,
  finite,
  LIST,
  MAX_TEXT_LENGTH,
  NULL,
  NUMBER,
  TEXT,
  type Types,
  typeOf,
} from './values.js';

export interface SqlFunction {
  readonly least: number;
  readonly most: number;
  /** What each argument may be; the last entry also covers any further ones. Anything else gives NULL. */
  readonly takes: readonly Types[];
  readonly returns: Types;
  /** An attribute that is passed as a further argument, without being written. */
  readonly alsoReads?: string;
  /** Whether its arguments come with the message that is being sent, so that no summary says anything of them. */
  readonly readsMessage?: boolean;
  readonly apply: (...args: never[]) => Datum;
}

/** Splitting text into characters costs several times what comparing it does. */
const STEPS_PER_CHARACTER = 4;
const STEPS_PER_HASH = 1024;

export function parameterOf({ takes }: SqlFunction, index: number): Types {
  return takes[Math.min(index, takes.length - 1)] as Types;
}

export function invoke(callee: SqlFunction, args: readonly Datum[]): Datum {
  if (!args.every((arg, i) => typeOf(arg) & parameterOf(callee, i))) return null;
  // A filter is searched, not read through, and a message is read once for all.
  if (!callee.alsoReads && !callee.readsMessage) for (const arg of args) spend(STEPS_PER_CHARACTER * weightOf(arg));
  const result = callee.apply(...(args as never[]));
  if (typeof result === 'number') return finite(result);
  const weight = weightOf(result);
  spend(weight);
  return weight > MAX_TEXT_LENGTH ? null : result;
}

function fixed(takes: Types[], returns: Types, apply: SqlFunction['apply']): SqlFunction {
  return { least: takes.length, most: takes.length, takes, returns, apply };
}

function lastOptional(takes: Types[], returns: Types, apply: SqlFunction['apply']): SqlFunction {
  return { ...fixed(takes, returns, apply), least: takes.length - 1 };
}

/** These see NULL arguments, and skip them. */
function variadic(returns: Types, apply: (values: Value[]) => Datum): SqlFunction {
  const skipNulls = (...args: Datum[]): Datum => apply(args.filter((arg) => arg !== null));
  return { least: 1, most: Number.POSITIVE_INFINITY, takes: [ANY_VALUE | NULL], returns, apply: skipNulls };
}

const unary = (apply: (x: number) => number): SqlFunction => fixed([NUMBER], NUMBER, apply);
const binary = (apply: (a: number, b: number) => number): SqlFunction => fixed([NUMBER, NUMBER], NUMBER, apply);

function extreme(sign: number): SqlFunction {
  return variadic(ANY_VALUE, (values) => {
    if (new Set(values.map(typeOf)).size !== 1) return null;
    return values.reduce((best, value) => (sign * compare(value, best) > 0 ? value : best));
  });
}

function trimming(ends: { left: boolean; right: boolean }): SqlFunction {
  return lastOptional([TEXT, TEXT], TEXT, (text: string, unwanted = ' ') => {
    const set = new Set(unwanted);
    const characters = [...text];
    const first = characters.findIndex((character) => !set.has(character));
    if (first < 0) return '';
    const last = characters.findLastIndex((character) => !set.has(character));
    return characters.slice(ends.left ? first : 0, ends.right ? last + 1 : undefined).join('');
  });
}

function slice(text: string, start: number, end?: number): string {
  return [...text].slice(start, end).join('');
}

function substring(text: string, from: number, length = Number.POSITIVE_INFINITY): Datum {
  const start = Math.trunc(from) - 1;
  return length < 0 ? null : slice(text, Math.max(start, 0), Math.max(start + Math.trunc(length), 0));
}

/** The runtime's search is fast, but quadratic at worst. */
function split(text: string, separator: string): string[] {
  spend((text.length * separator.length) / 16);
  return separator === '' ? [text] : text.split(separator);
}

function join(parts: readonly string[], separator: string): Datum {
  return (parts.length - 1) * separator.length > MAX_TEXT_LENGTH ? null : parts.join(separator);
}

function position(text: string, part: string): number {
  if (part === '') return 1;
  const [before, after] = split(text, part);
  return after === undefined ? 0 : [...(before as string)].length + 1;
}

function splitPart(text: string, separator: string, index: number): Datum {
  if (index === 0 || !Number.isInteger(index)) return null;
  return split(text, separator).at(index > 0 ? index - 1 : index) ?? '';
}

export function hash(text: string): number {
  spend(STEPS_PER_HASH + 8 * text.length);
  return bloomKey(text);
}

function isBitSet(key: number, topics: Uint8Array): Datum {
  return isBloomKey(key) ? (filterIn(topics)?.has(key) ?? null) : null;
}

const textsOf = (values: readonly Value[]): string[] => values.map((value) => toText(value) ?? '');

const LENGTH = fixed([TEXT | BYTES | LIST], NUMBER, (value: string | Uint8Array | Scalar[]) =>
  typeof value === 'string' ? [...value].length : value.length,
);
const SUBSTRING = lastOptional([TEXT, NUMBER, NUMBER], TEXT, substring);
const TRIM = trimming({ left: true, right: true });
const EITHER = [ANY_VALUE | NULL, ANY_VALUE | NULL];

export const COALESCE = variadic(ANY_VALUE, (values) => values[0] ?? null);

// These have syntax of their own.
export const NEGATE = unary((x) => -x);
export const ARRAY = variadic(LIST, (values) => values.flat());
export const IS_DISTINCT = fixed(EITHER, BOOLEAN, (a: Datum, b: Datum) => a !== b && test('=', a, b) !== true);

export const FUNCTIONS: ReadonlyMap<string, SqlFunction> = new Map(
  Object.entries({
    coalesce: COALESCE,
    nullif: fixed(EITHER, ANY_VALUE, (a: Datum, b: Datum) => (test('=', a, b) ? null : a)),
    greatest: extreme(1),
    least: extreme(-1),

    abs: unary(Math.abs),
    sign: unary(Math.sign),
    ceil: unary(Math.ceil),
    ceiling: unary(Math.ceil),
    floor: unary(Math.floor),
    trunc: unary(Math.trunc),
    round: lastOptional([NUMBER, NUMBER], NUMBER, (x: number, digits = 0) =>
      Number.isSafeInteger(digits) ? round(x, digits) : null,
    ),
    sqrt: unary(Math.sqrt),
    exp: unary(Math.exp),
    ln: unary(Math.log),
    log: lastOptional([NUMBER, NUMBER], NUMBER, (a: number, b?: number) =>
      b === undefined ? Math.log10(a) : a > 0 ? Math.log2(b) / Math.log2(a) : null,
    ),
    log10: unary(Math.log10),
    power: binary(Math.pow),
    pow: binary(Math.pow),
    mod: binary((a, b) => a % b),
    div: binary((a, b) => Math.trunc(a / b)),

    length: LENGTH,
    char_length: LENGTH,
    octet_length: fixed([TEXT | BYTES], NUMBER, (value: string | Uint8Array) => Buffer.byteLength(value)),
    lower: fixed([TEXT], TEXT, (text: string) => text.toLowerCase()),
    upper: fixed([TEXT], TEXT, (text: string) => text.toUpperCase()),
    trim: TRIM,
    btrim: TRIM,
    ltrim: trimming({ left: true, right: false }),
    rtrim: trimming({ left: false, right: true }),
    substr: SUBSTRING,
    substring: SUBSTRING,
    left: fixed([TEXT, NUMBER], TEXT, (text: string, count: number) => slice(text, 0, count)),
    right: fixed([TEXT, NUMBER], TEXT, (text: string, count: number) => (Math.trunc(count) ? slice(text, -count) : '')),
    reverse: fixed([TEXT], TEXT, (text: string) => [...text].reverse().join('')),
    replace: fixed([TEXT, TEXT, TEXT], TEXT, (text: string, from: string, to: string) => join(split(text, from), to)),
    strpos: fixed([TEXT, TEXT], NUMBER, position),
    starts_with: fixed([TEXT, TEXT], BOOLEAN, (text: string, prefix: string) => text.startsWith(prefix)),
    split_part: fixed([TEXT, TEXT, NUMBER], TEXT, splitPart),
    concat: variadic(TEXT, (values) => textsOf(values).join('')),

    cardinality: fixed([ANY_VALUE], NUMBER, (list: Value) => elementsOf(list).length),
    array_to_string: fixed([ANY_VALUE, TEXT], TEXT, (list: Value, by: string) => join(textsOf(elementsOf(list)), by)),
    string_to_array: fixed([TEXT, TEXT], LIST, (text: string, by: string) => (text === '' ? [] : split(text, by))),

    hash: fixed([TEXT], NUMBER, hash),
    bitset: { least: 1, most: 1, takes: [NUMBER, BYTES], returns: BOOLEAN, alsoReads: 'topics', apply: isBitSet },
  }),
);
