import type { Value } from '../base/value.js';
import { spend, weightOf } from './effort.js';
import {
  BOOLEAN,
  compare,
  type Datum,
  finite,
  hexOf,
  isList,
  MAX_TEXT_LENGTH,
  NUMBER,
  TEXT,
  type Types,
  typeOf,
} from './values.js';

export const COMPARISONS = ['=', '<>', '<', '<=', '>', '>='] as const;
export type Comparison = (typeof COMPARISONS)[number];

export const LESS = 1;
export const EQUAL = 2;
export const GREATER = 4;

/** The orderings of its operands under which each comparison holds. */
export const HOLDS_WHEN: Readonly<Record<Comparison, number>> = {
  '=': EQUAL,
  '<>': LESS | GREATER,
  '<': LESS,
  '<=': LESS | EQUAL,
  '>': GREATER,
  '>=': GREATER | EQUAL,
};

/** Unknown if either side is NULL, or their types differ. */
export function test(comparison: Comparison, a: Datum, b: Datum): boolean | null {
  if (a === null || b === null || typeOf(a) !== typeOf(b)) {
    spend(1);
    return null;
  }
  spend(isList(a) ? weightOf(a) + weightOf(b) : 1 + Math.min(weightOf(a), weightOf(b)));
  const order = compare(a, b);
  return (HOLDS_WHEN[comparison] & (order < 0 ? LESS : order > 0 ? GREATER : EQUAL)) !== 0;
}

export type Operator = '+' | '-' | '*' | '/' | '%' | '^' | '&' | '|' | '||' | '::';

/** A router stops evaluating a predicate for its rows only if the steps show that it is costly. */
const STEPS = { arithmetic: 2, bitwise: 16, rounding: 32 };

export const OPERATORS: Readonly<Record<Operator, (a: Value, b: Value) => Datum>> = {
  '+': arithmetic((a, b) => a + b),
  '-': arithmetic((a, b) => a - b),
  '*': arithmetic((a, b) => a * b),
  '/': arithmetic((a, b) => a / b),
  '%': arithmetic((a, b) => a % b),
  '^': arithmetic((a, b) => a ** b),
  '&': bitwise((a, b) => a & b),
  '|': bitwise((a, b) => a | b),
  '||': concatenate,
  '::': (value, type) => {
    spend(weightOf(value));
    return CAST_TYPES.get(type as string)?.convert(value) ?? null;
  },
};

function arithmetic(apply: (a: number, b: number) => number): (a: Value, b: Value) => Datum {
  return (a, b) => {
    spend(STEPS.arithmetic);
    return typeof a === 'number' && typeof b === 'number' ? finite(apply(a, b)) : null;
  };
}

/** The integers that a double holds exactly, in two's complement. AND and OR never leave this range. */
export function isBitField(value: unknown): value is number {
  return Number.isSafeInteger(value) || value === -(2 ** 53);
}

function bitwise(apply: (a: bigint, b: bigint) => bigint): (a: Value, b: Value) => Datum {
  return (a, b) => {
    spend(STEPS.bitwise);
    return isBitField(a) && isBitField(b) ? Number(apply(BigInt(a), BigInt(b))) : null;
  };
}

/** As in PostgreSQL, one side must be text, and the other is cast. */
function concatenate(a: Value, b: Value): Datum {
  if (typeof a !== 'string' && typeof b !== 'string') return null;
  const [left, right] = [toText(a), toText(b)];
  if (left === null || right === null || left.length + right.length > MAX_TEXT_LENGTH) return null;
  spend(right.length);
  return left + right;
}

/** Halves go away from zero. The point is moved in decimal, so that 1.005 rounds to 1.01. */
export function round(number: number, digits = 0): number {
  spend(STEPS.rounding);
  const shift = (x: number, places: number): number => {
    const [mantissa, exponent] = x.toExponential().split('e');
    return Number(`${mantissa}e${Number(exponent) + places}`);
  };
  const scaled = shift(Math.abs(number), digits);
  return Number.isFinite(scaled) ? Math.sign(number) * shift(Math.round(scaled), -digits) : number;
}

export function toText(value: Value): string | null {
  if (!(value instanceof Uint8Array)) return isList(value) ? null : String(value);
  spend(value.length);
  return 2 + 2 * value.length > MAX_TEXT_LENGTH ? null : `\\x${hexOf(value)}`;
}

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export function toNumber(value: Value): number | null {
  if (typeof value === 'object' || (typeof value === 'string' && !DECIMAL.test(value.trim()))) return null;
  return finite(Number(value));
}

function toInteger(value: Value): number | null {
  const number = toNumber(value);
  if (number === null || Number.isInteger(number)) return number;
  return typeof value === 'string' ? null : finite(round(number));
}

export function toBoolean(value: Value): boolean | null {
  if (typeof value !== 'string') return typeof value === 'object' ? null : Boolean(value);
  const word = value.trim().toLowerCase();
  if (['true', 't', 'yes', 'y', 'on', '1'].includes(word)) return true;
  return ['false', 'f', 'no', 'n', 'off', '0'].includes(word) ? false : null;
}

interface Cast {
  readonly returns: Types;
  convert(value: Value): Datum;
}

function spelt(names: string, cast: Cast): [string, Cast][] {
  return names.split(' ').map((name) => [name, cast]);
}

export const CAST_TYPES: ReadonlyMap<string, Cast> = new Map([
  ...spelt('integer int bigint smallint int4 int8', { returns: NUMBER, convert: toInteger }),
  ...spelt('real float double numeric decimal number float8', { returns: NUMBER, convert: toNumber }),
  ...spelt('text varchar', { returns: TEXT, convert: toText }),
  ...spelt('boolean bool', { returns: BOOLEAN, convert: toBoolean }),
]);
