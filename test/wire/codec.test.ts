import fc from 'fast-check';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { decode, encode, MalformedError } from '../../src/wire/codec.js';

const ANYTHING = v.unknown();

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
      expect(decode(encode(given), ANYTHING)).toEqual(given);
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
