import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WIRE_RECORDS } from '../../src/directory/record-wire.js';
import { decode, encode, MalformedError } from '../../src/wire/codec.js';
import { applyPatch, makePatch } from '../../src/wire/patch.js';

const noise = (seed, outputLength) => createHash('shake256', { outputLength }).update(seed).digest();

// Few distinct bytes, so that runs repeat and searches find the wrong one.
const bytes = (maxLength) => fc.uint8Array({ max: 3, maxLength, size: 'max' });
const edits = fc.array(fc.record({ at: fc.nat(), cut: fc.nat(30), put: bytes(30) }), { maxLength: 8 });
const edited = (old, changes) =>
  changes.reduce((now, { at, cut, put }) => {
    const start = at % (now.length + 1);
    return Buffer.concat([now.subarray(0, start), put, now.subarray(start + cut)]);
  }, Buffer.from(old));

test('a patch turns the old bytes into the new ones, however they differ', () => {
  fc.assert(
    fc.property(bytes(600), edits, bytes(60), (old, changes, unrelated) => {
      for (const fresh of [edited(old, changes), Buffer.from(unrelated)]) {
        expect(applyPatch(old, makePatch(old, fresh), fresh.length).equals(fresh)).toBe(true);
      }
    }),
  );
});

test('its size follows the changes and not the whole', () => {
  const old = noise('old', 20_000);
  fc.assert(
    fc.property(edits, (changes) => {
      expect(makePatch(old, edited(old, changes)).length).toBeLessThanOrEqual(6 + 100 * changes.length);
    }),
  );
  const aroundNewBlob = Buffer.concat([old.subarray(0, 3000), noise('new', 9001), old.subarray(12_000)]);
  expect(makePatch(old, aroundNewBlob).length).toBeLessThan(9020);
});

test('any bytes are either a patch with a bounded result, or refused as malformed', () => {
  const old = noise('old', 200);
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.uint8Array({ max: 4, maxLength: 40 })), (patch) => {
      try {
        expect(applyPatch(old, patch, 20).length).toBeLessThanOrEqual(20);
      } catch (error) {
        expect(error).toBeInstanceOf(MalformedError);
      }
    }),
    { numRuns: 1000 },
  );
  const tenCopies = Buffer.from(Array(10).fill([0, 100, 0]).flat());
  expect(applyPatch(old, tenCopies, 1000)).toHaveLength(1000);
  expect(() => applyPatch(old, tenCopies, 999)).toThrow('too much');
});

test('the format is that of protocol 1', () => {
  const patch = Buffer.of(2, 104, 105, 3, 0x81, 0x01, 1, 33, 0, 0);
  const [signer, signature] = ['56d329d57a54cf31', Buffer.alloc(64)];
  const records = [[signer, [2 ** 47, patch], signature, 5]];
  expect(decode(encode(records), WIRE_RECORDS)).toEqual(records);
  expect(String(applyPatch(Buffer.from(`${'.'.repeat(129)}abcdef`), patch, 100))).toBe('hiabc!');
});
