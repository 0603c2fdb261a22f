import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BloomFilter, bloomKey } from '../../src/base/bloom.js';

const hex = (filter) => Buffer.from(filter.encode()).toString('hex');
const keysOf = (prefix, count) => Array.from({ length: count }, (_, i) => bloomKey(`${prefix}.${i}`));
const anyKey = fc.nat(2 ** 28 - 1);

describe('wire format', () => {
  test('the hashes are fixed', () => {
    expect(['', 'a', 'alerts.disk', 'é😀', 'x'.repeat(100)].map(bloomKey)).toEqual([
      87475050, 226595754, 75003438, 128089879, 263022367,
    ]);
  });

  test('the encoding is fixed', () => {
    const keys = ['a', 'b', 'alerts.disk'].map(bloomKey);
    expect(hex(BloomFilter.of([]))).toBe('bc00');
    expect(hex(BloomFilter.of(keys))).toBe('bc03478762ed870034c8b3ac00');
    expect(hex(BloomFilter.of(keys, 7))).toBe('a70347ab20');
  });

  test('decoding accepts only what encoding gives', () => {
    const check = (bytes) => {
      const filter = BloomFilter.decode(bytes);
      if (filter) expect(filter.encode()).toEqual(bytes);
    };
    const tagged = fc.tuple(fc.integer({ min: 0x9f, max: 0xbd }), fc.nat(6), fc.uint8Array({ maxLength: 6 }));
    fc.assert(
      fc.property(tagged, ([tag, count, rest]) => check(Uint8Array.of(tag, count, ...rest))),
      { seed: 1, numRuns: 10_000 },
    );
    const whole = BloomFilter.of(keysOf('t', 200)).encode();
    for (let length = 0; length < whole.length; length++)
      expect(BloomFilter.decode(whole.subarray(0, length))).toBeUndefined();
    expect(BloomFilter.decode(Uint8Array.of(...whole, 0))).toBeUndefined();
    expect(BloomFilter.decode(Uint8Array.of(0xbc, 0xff, 0xff, 0x7f))).toBeUndefined();
    expect(BloomFilter.decode(new Uint8Array(1 << 20).fill(0xbc))).toBeUndefined();
  });
});

test('any grouping of unions gives the same bytes, within the budget, and loses no key', () => {
  const sets = fc.array(fc.array(fc.oneof(anyKey, fc.nat(40), fc.constant(2 ** 28 - 1)), { size: 'medium' }));
  fc.assert(
    fc.property(sets, fc.integer({ min: 5, max: 600 }), (keySets, budget) => {
      const filters = keySets.map((keys) => BloomFilter.of(keys, budget));
      const stepwise = filters.reduceRight((a, b) => BloomFilter.union([a, b], budget), BloomFilter.of([]));
      const flat = BloomFilter.of(keySets.flat(), budget);
      expect([hex(stepwise), hex(BloomFilter.union(filters, budget))]).toEqual([hex(flat), hex(flat)]);
      expect(flat.encode().length).toBeLessThanOrEqual(budget);
      const received = BloomFilter.decode(flat.encode());
      expect(keySets.flat().filter((key) => !received.has(key))).toEqual([]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

describe('growth', () => {
  const strangers = keysOf('stranger', 20_000);

  test.each([
    [5, 24, 0],
    [10_000, 24 * 1024, 0.0003],
    [100_000, 64 * 1024, 0.1],
  ])('%i topics from many hosts fit in %i bytes, with false positives of at most %f', (count, bytes, rate) => {
    const keys = keysOf('topic', count);
    const hosts = Array.from({ length: 100 }, (_, host) => BloomFilter.of(keys.filter((_, i) => i % 100 === host)));
    const encoded = BloomFilter.union(hosts).encode();
    const filter = BloomFilter.decode(encoded);
    expect(encoded.length).toBeLessThanOrEqual(bytes);
    expect(keys.every((key) => filter.has(key))).toBe(true);
    expect(strangers.filter((key) => filter.has(key)).length / strangers.length).toBeLessThanOrEqual(rate);
  });
});
