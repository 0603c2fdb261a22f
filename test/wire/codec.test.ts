import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { BULK_BYTES, decode, encode, encodeInParts, MalformedError } from '../../src/wire/codec.js';

const ANYTHING = v.unknown();

test('a value that is encoded in parts decodes to the same, and its bulk is not copied', () => {
  const bulk = Buffer.alloc(BULK_BYTES, 'bulk');
  const leaf = fc.oneof(fc.constantFrom(bulk, null, Buffer.from('short')), fc.string(), fc.integer());
  const holding = (item) =>
    fc.oneof(item, fc.array(item, { maxLength: 17, size: 'max' }), fc.record({ a: item, b: item }));
  fc.assert(
    fc.property(holding(holding(leaf)), (value) => {
      expect(encode(decode(Buffer.concat(encodeInParts(value)), ANYTHING)).equals(encode(value))).toBe(true);
    }),
    { seed: 1, numRuns: 100 },
  );
  expect(encodeInParts([5, { batch: ['id', bulk, 'signature'] }])[1]).toBe(bulk);
});

test('what is encoded decodes to the same', () => {
  const scalar = fc.oneof(
    fc.constant(null),
    fc.boolean(),
    fc.maxSafeInteger(),
    fc.double({ noNaN: true }).filter((number) => !Object.is(number, -0)),
    fc.string({ unit: 'grapheme', size: 'medium' }),
    fc.uint8Array({ size: 'large' }).map((bytes) => Buffer.from(bytes)),
  );
  const value = fc.array(
    fc.oneof(scalar, fc.array(scalar, { size: 'medium' }), fc.record({ a: scalar }, { noNullPrototype: true })),
  );
  fc.assert(
    fc.property(value, (given) => {
      // Far quicker than `toEqual` on byte strings, and stricter.
      deepStrictEqual(decode(encode(given), ANYTHING), given);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('any bytes either decode or are refused as malformed', () => {
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 6 }), (bytes) => {
      try {
        decode(bytes, ANYTHING);
        outcomes.add('decoded');
      } catch (error) {
        expect(error).toBeInstanceOf(MalformedError);
        outcomes.add('refused');
      }
    }),
    { seed: 1, numRuns: 5000 },
  );
  expect(outcomes.size).toBe(2);
});

test('depth and bulk are refused', () => {
  const nested = (depth) => Buffer.concat([Buffer.alloc(depth, 0x91), Buffer.from([0])]);
  expect(() => decode(nested(32), ANYTHING)).not.toThrow();
  expect(() => decode(nested(1_000_000), ANYTHING)).toThrow(/nested/);
  expect(() => decode(encode(Array(2_000_000).fill(0)), ANYTHING)).toThrow(/values/);
});

test('a key cannot reach a prototype', () => {
  const decoded = decode(
    Buffer.concat([Buffer.from([0x81]), encode('__proto__'), encode({ polluted: true })]),
    ANYTHING,
  );
  expect(decoded.polluted).toBeUndefined();
});
