// Damage that keeps most of a valid input, which gets far deeper into a parser than noise does.

const NUMBERS = [0, 1, -1, 2, 255, 1e4, 2 ** 31, 2 ** 32, 2 ** 48, 2 ** 53 - 1, 0.5, 1e300];
const TEXTS = [
  '',
  '/',
  '/z0',
  '/z0/h0',
  '/z0/h1',
  '/z1',
  '/z0/rogue',
  '__proto__',
  '>',
  'a.b',
  "'",
  '\0',
  'x'.repeat(300),
  '/x'.repeat(16),
];

export const anyOf = (random, items) => items[Math.floor(random() * items.length)];

export function mutateBytes(random, bytes) {
  const [copy, at] = [Buffer.from(bytes), Math.floor(random() * bytes.length)];
  return anyOf(random, [
    () => copy.fill(Math.floor(random() * 256), at, Math.min(copy.length, at + 1)),
    () => copy.fill(anyOf(random, [0, 0xff, 0xdd, 0x91]), at, Math.min(copy.length, at + 4)),
    () => copy.subarray(0, at),
    () => Buffer.concat([copy.subarray(0, at), copy.subarray(at + 1 + Math.floor(random() * 8))]),
    () => Buffer.concat([copy.subarray(0, at), copy.subarray(Math.floor(random() * copy.length))]),
  ])();
}

/** Changes one place in a value, as a rule to something of the same type. */
export function mutateValue(random, value) {
  if (random() < 0.04) return anyOf(random, [null, true, [], {}, [[]], Buffer.alloc(0), ...NUMBERS, ...TEXTS]);
  if (value instanceof Uint8Array) return mutateBytes(random, value);
  if (typeof value === 'number') return anyOf(random, [value + 1, value - 1, ...NUMBERS]);
  if (typeof value === 'string') return anyOf(random, [value + value, ...TEXTS]);
  if (typeof value !== 'object' || value === null) return !value;
  if (Array.isArray(value) && random() < 0.15)
    return anyOf(random, [value.slice(1), [...value, ...value], value.toReversed()]);
  const key = anyOf(random, Object.keys(value));
  if (key === undefined) return value;
  const changed = mutateValue(random, value[key]);
  return Array.isArray(value) ? value.with(Number(key), changed) : { ...value, [key]: changed };
}
