import type { Delivery, Payload, Value } from '../agent/api.js';
import { UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import { parseDelivery } from '../transport/stream/deliveries.js';
import { type Beginning, parseBeginning } from './beginning.js';
import { parseDuration } from './duration.js';
import { reviveAttributes, reviveBytes } from './json.js';

/** Checks one field of a request. A query string has only text, so the fields that it can carry also take that. */
export type Field<T> = (value: unknown, name: string) => T;
export type Shape = Record<string, Field<unknown>>;
export type Fields<S extends Shape> = { [Name in keyof S]: ReturnType<S[Name]> };

function refuse(value: unknown, name: string, expected: string): never {
  throw new UsageError(
    value === undefined ? `"${name}" is missing: give ${expected}` : `"${name}" must be ${expected}`,
  );
}

/** A misspelt `where` must not become a message to every host, so unknown fields are refused. */
export function readFields<S extends Shape>(shape: S, given: Record<string, unknown>): Fields<S> {
  for (const name of Object.keys(given)) {
    if (Object.hasOwn(shape, name)) continue;
    throw new UsageError(`unknown field ${JSON.stringify(name)}; the fields here are ${Object.keys(shape).join(', ')}`);
  }
  const fields: Record<string, unknown> = {};
  for (const name in shape) fields[name] = shape[name]?.(given[name], name);
  return fields as Fields<S>;
}

/** `null` is not taken for "left out": `"where": null` is more often a bug than a wish to reach every host. */
export function optional<T>(field: Field<T>): Field<T | undefined> {
  return (value, name) => (value === undefined ? undefined : field(value, name));
}

export function listOf<S extends Shape>(shape: S): Field<Fields<S>[]> {
  return (value, name) =>
    Array.isArray(value) && value.every(isObject)
      ? value.map((element) => readFields(shape, element))
      : refuse(value, name, 'a list of objects');
}

export function objectOf<S extends Shape>(shape: S): Field<Fields<S>> {
  return (value, name) =>
    isObject(value) ? readFields(shape, value) : refuse(value, name, `an object of ${Object.keys(shape).join(', ')}`);
}

export function oneOf<const T extends string>(choices: readonly T[]): Field<T> {
  return (value, name) => choices.find((choice) => choice === value) ?? refuse(value, name, choices.join(' or '));
}

export const number: Field<number> = (value, name) =>
  typeof value === 'number' ? value : refuse(value, name, 'a number');

export const text: Field<string> = (value, name) => (typeof value === 'string' ? value : refuse(value, name, 'text'));

export const texts: Field<string[]> = (value, name) => {
  const list: unknown[] = Array.isArray(value) ? value : [value];
  return list.every((element) => typeof element === 'string') ? list : refuse(value, name, 'text or a list of texts');
};

export const boolean: Field<boolean> = (value, name) => {
  if (value === true || value === 'true') return true;
  return value === false || value === 'false' ? false : refuse(value, name, 'true or false');
};

export const count: Field<number> = (value, name) => {
  const whole = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  return Number.isSafeInteger(whole) ? (whole as number) : refuse(value, name, 'a whole number');
};

/** The agent checks the amount. */
export const countOrShare: Field<number | string> = (value, name) =>
  typeof value === 'number' || typeof value === 'string' ? value : refuse(value, name, 'a number, or a share: "10%"');

export const exitCode: Field<number | null> = (value, name) => (value === null ? null : count(value, name));

export const duration: Field<number> = (value, name) => {
  if (typeof value === 'string') return parseDuration(value, `"${name}"`);
  return typeof value === 'number' ? value : refuse(value, name, 'a duration such as "10s", or milliseconds');
};

export const beginning: Field<Beginning> = (value, name) =>
  typeof value === 'number' ? new Date(value) : parseBeginning(text(value, name), `"${name}"`);

export const payload: Field<Payload> = (value, name) => {
  const revived = reviveBytes(value);
  return typeof revived === 'string' || revived instanceof Uint8Array
    ? revived
    : refuse(value, name, 'text, or {"base64": "…"} for bytes');
};

/** The agent checks the names and values. */
export const attributes: Field<Record<string, Value>> = (value, name) =>
  isObject(value)
    ? (reviveAttributes(value) as Record<string, Value>)
    : refuse(value, name, 'an object such as {"role": "web"}');

export const delivery: Field<Delivery> = (value) => parseDelivery(value);
