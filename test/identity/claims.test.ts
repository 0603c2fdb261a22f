import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeAttributes, encodeAttributes } from '../../src/identity/certified-attributes.js';
import { claimsFromAltNames, claimsToUri } from '../../src/identity/claims.js';
import { failure } from '../node/scratch.js';

test('claims are spelt as certificates in the field spell them', () => {
  const uri = 'selectcast:/eu/db1?format=1&issue=7&rights=send+admin&attributes=C2EtAQBCP_gAAAAAAAALeAz_';
  const claims = {
    path: '/eu/db1',
    issue: 7,
    rights: new Set(['send', 'admin']),
    attributes: new Map([['a', [true, false, 1.5, 'x', Buffer.of(255)]]]),
  };
  expect(claimsToUri(claims)).toBe(uri);
  expect(claimsFromAltNames(`URI:${uri}`)).toEqual(claims);
});

test('fields, rights and names from a later release are skipped', () => {
  const claims = claimsFromAltNames('DNS:db1, URI:selectcast:/db1?format=1&issue=7&rights=audit+send&colour=red');
  expect(claims).toEqual({ path: '/db1', issue: 7, rights: new Set(['send']), attributes: new Map() });
});

test.each([
  [undefined, /does not name one host/],
  ['URI:selectcast:/a?format=1&issue=1, URI:selectcast:/b?format=1&issue=1', /does not name one host/],
  ['URI:selectcast:/a?format=2', /format 2, from a newer SelectCast/],
  ['URI:selectcast:/a?issue=1', /no format/],
  ['URI:selectcast:/?format=1&issue=1', /cannot name a host/],
  ['URI:selectcast:/A?format=1&issue=1', /cannot name a host/],
  ['URI:selectcast:/a?format=1&issue=-1', /order of issue/],
  ['URI:selectcast:/a?format=1&issue=1&attributes=C2E', /cut short/],
  ['URI:selectcast:/a?format=1&issue=1&attributes=C2ENDQ', /unknown type/],
])('%s is refused', (altNames, message) => {
  expect(() => claimsFromAltNames(altNames)).toThrow(failure('certificate', message));
});

test('any attributes come back as they went in', () => {
  const scalar = fc.oneof(
    fc.boolean(),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.string({ unit: 'binary', maxLength: 40, size: 'max' }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
  const roundTrips = fc.property(fc.array(fc.oneof(scalar, fc.array(scalar))), (values) => {
    const attributes = new Map(values.map((value, index) => [`a${index}`, value]));
    expect(decodeAttributes(encodeAttributes(attributes))).toEqual(attributes);
  });
  fc.assert(roundTrips, { seed: 1 });
});
