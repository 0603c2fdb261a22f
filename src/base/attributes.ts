import { LimitError, UsageError } from './errors.js';
import { LIMITS } from './limits.js';
import { isObject } from './objects.js';
import { type Attributes, isValue, type Value } from './value.js';

const NAME = /^[a-z_][a-z0-9_]*$/;
/** UTF-8 cannot carry one, so routers would go by another text than the host has. */
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Names whose values the agent works out. The other built-in attributes may be overridden. */
export const RESERVED_ATTRIBUTES: ReadonlySet<string> = new Set([
  'path',
  'name',
  'zone',
  'address',
  'addresses',
  'uptime',
  'started_at',
  'nmembers',
  'contacts',
  'routers',
  'topics',
  'interest',
  'log_server',
  'datagrams',
  'multicast',
]);

/** Returns the canonical spelling of an attribute that a user may set. */
export function parseAttributeName(text: string): string {
  const name = String(text).toLowerCase();
  if (name.length > LIMITS.nameLength) {
    throw new LimitError(`an attribute's name has at most ${LIMITS.nameLength} characters`);
  }
  if (!NAME.test(name)) {
    throw new UsageError(
      `${JSON.stringify(text)} cannot name an attribute: use letters, digits and "_", and do not start with a digit`,
    );
  }
  if (RESERVED_ATTRIBUTES.has(name)) throw new UsageError(`"${name}" is set by the agent; choose another name`);
  return name;
}

/** Checks and copies attributes that a user supplied. */
export function parseAttributes(given: Readonly<Record<string, unknown>>): Map<string, Value> {
  if (!isObject(given)) {
    throw new UsageError('attributes are given as an object, such as { "role": "web" }');
  }
  const attributes = new Map<string, Value>();
  for (const [text, value] of Object.entries(given)) {
    const name = parseAttributeName(text);
    if (attributes.has(name)) throw new UsageError(`"${name}" is given twice; attribute names ignore letter case`);
    // `isValue` passes over the holes in a list.
    if (!isValue(value) || (Array.isArray(value) && value.includes(undefined))) {
      throw new UsageError(`"${name}" must be a boolean, a finite number, text, bytes or a flat list of these`);
    }
    if ([value].flat().some((element) => typeof element === 'string' && LONE_SURROGATE.test(element))) {
      throw new UsageError(`"${name}" has half of a surrogate pair, as when text is cut in the middle of an emoji`);
    }
    attributes.set(name, copyOf(value));
  }
  checkAttributeLimits(attributes);
  return attributes;
}

export function checkAttributeLimits(attributes: Attributes): void {
  if (attributes.size > LIMITS.attributes) {
    throw new LimitError(`a host has at most ${LIMITS.attributes} attributes, and these are ${attributes.size}`);
  }
  let bytes = 0;
  for (const [name, value] of attributes) bytes += name.length + sizeOf(value);
  if (bytes > LIMITS.attributeBytes) {
    throw new LimitError(`a host's attributes take at most 16 KiB in all, and these take ${bytes} bytes`);
  }
}

function sizeOf(value: Value): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  if (value instanceof Uint8Array) return value.length;
  if (typeof value === 'object') return value.reduce<number>((sum, element) => sum + 1 + sizeOf(element), 0);
  return typeof value === 'number' ? 8 : 1;
}

/** A copy that shares no memory with the original, for values that cross the public API. */
export function copyOf<T extends Value>(value: T): T {
  if (value instanceof Uint8Array) return Buffer.from(value) as Value as T;
  return Array.isArray(value) ? (value.map(copyOf) as Value as T) : value;
}
