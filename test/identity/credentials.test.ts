import { createHash, createPrivateKey, X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import nacl from 'tweetnacl';
import { describe, expect, test } from 'vitest';
import { isDueForRenewal } from '../../src/agent/certificate.js';
import { createTrust, openIdentity } from '../../src/identity/credentials.js';
import { createAuthority } from '../../src/node/authority.js';
import { failure } from '../node/scratch.js';

const DAY_MS = 86_400_000;
const authority = await createAuthority();
const web = await authority.issue('/EU/ams/Web1');
const db = await authority.issue('/eu/ams/db1');
const stranger = await (await createAuthority()).issue('/eu/ams/web1');

const der = (pem) => new X509Certificate(pem).raw;
const refusal = (message) => failure('certificate', message);
const memberWith = async (options) => openIdentity(await authority.issue('/eu/x', options)).signer.member;

describe('a certificate', () => {
  test('names the host, and grants send unless told otherwise', () => {
    expect(openIdentity(web).signer.member).toMatchObject({
      id: expect.stringMatching(/^[0-9a-f]{16}$/),
      path: '/eu/ams/web1',
      rights: new Set(['send']),
      attributes: new Map(),
      chain: [der(web.certificate)],
    });
  });

  test('grants send with admin, and can grant nothing', async () => {
    expect((await memberWith({ rights: ['admin'] })).rights).toEqual(new Set(['send', 'admin']));
    expect((await memberWith({ rights: [] })).rights).toEqual(new Set());
  });

  test('holds on a host whose clock is a day slow, and for years', () => {
    const { signer, trust } = openIdentity(web);
    const currentAfter = (days) => !trust.objectionTo(signer.member, Date.now() + days * DAY_MS);
    expect([-3, -1, 0, 3000, 4000].map(currentAfter)).toEqual([false, true, true, true, false]);
  });

  test.each([
    ['every type', { t: true, f: false, n: -1.5, s: 'a, "b"?&é😀', b: Buffer.of(0, 255), l: [1, '1', Buffer.of(1)] }],
    ['empty values', { s: '', b: Buffer.of(), l: [] }],
    ['16 KiB of control characters', { s: '\x01'.repeat(16_383) }],
    ['16 KiB of empty elements', { l: Array(16_383).fill('') }],
    ['256 attributes', Object.fromEntries(Array.from({ length: 256 }, (_, i) => [`a${i}`, 'x'.repeat(60)]))],
  ])('certifies %s', async (_, attributes) => {
    expect(Object.fromEntries((await memberWith({ attributes })).attributes)).toEqual(attributes);
  });
});

describe('trust', () => {
  const trust = createTrust(web.authority);

  test('gives the same member for the same bytes, and keeps no hold on them', () => {
    const bytes = der(db.certificate);
    const member = trust.admit([bytes]);
    bytes.fill(0);
    expect(trust.admit([der(db.certificate)])).toBe(member);
    expect(member.chain).toEqual([der(db.certificate)]);
    expect(openIdentity(db, trust).signer.member).toBe(member);
  });

  test.each([
    ['no certificate', [], /no certificate/],
    ['another fleet', [der(stranger.certificate)], /another fleet/],
    ['another fleet with its authority', [der(stranger.certificate), der(stranger.authority)], /another fleet/],
    ['the authority itself', [der(web.authority)], /an authority's, not a host's/],
    ['a second certificate', [der(web.certificate), der(db.certificate)], /followed by others/],
    ['a long chain', Array(5).fill(der(web.certificate)), /at most 4/],
    ['a huge certificate', [Buffer.alloc(40_000)], /at most 32 KiB/],
    ['trailing bytes', [Buffer.concat([der(web.certificate), Buffer.of(0)])], /not in DER form/],
    ['PEM', [Buffer.from(web.certificate)], /not in DER form/],
    ['rubbish', [Buffer.from('rubbish')], /damaged/],
  ])('refuses %s', (_, chain, message) => {
    expect(() => trust.admit(chain)).toThrow(refusal(message));
  });

  test('refuses a certificate with any one byte changed', () => {
    const original = der(web.certificate);
    trust.admit([original]);
    for (let index = 0; index < original.length; index++) {
      const changed = Buffer.from(original);
      changed[index] ^= 1;
      expect(() => trust.admit([changed]), `byte ${index}`).toThrow(refusal(/./));
    }
  });

  test('cannot rest on a host', () => {
    expect(() => createTrust(web.certificate)).toThrow(refusal(/not that of an authority/));
  });
});

test.each([
  ["another host's key", { key: db.key }, /key does not belong/],
  ['a damaged key', { key: web.key.slice(0, 40) }, /key is damaged/],
  ['a damaged certificate', { certificate: 'x' }, /certificate is damaged/],
  ["another fleet's authority", { authority: stranger.authority }, /another fleet/],
  ['another path', { path: '/eu/ams/db1' }, /certificate is for \/eu\/ams\/web1/],
  ['no key', { key: undefined }, /has no key/],
])('an identity with %s does not open', (_, change, message) => {
  expect(() => openIdentity({ ...web, ...change })).toThrow(refusal(message));
});

describe('a signature', () => {
  const { signer } = openIdentity(web);
  const body = Buffer.from('reload');

  test('is the one that tweetnacl makes of purpose || SHA-256(body)', () => {
    const seed = Buffer.from(createPrivateKey(web.key).export({ format: 'jwk' }).d, 'base64url');
    const { secretKey, publicKey } = nacl.sign.keyPair.fromSeed(seed);
    const agreesWithNacl = fc.property(fc.constantFrom('record', 'batch'), fc.uint8Array(), (purpose, bytes) => {
      const signed = Buffer.concat([Buffer.from(purpose), createHash('sha256').update(bytes).digest()]);
      expect(nacl.sign.detached.verify(signed, signer.sign(purpose, bytes), publicKey)).toBe(true);
      expect(signer.member.verify(purpose, bytes, nacl.sign.detached(signed, secretKey))).toBe(true);
    });
    fc.assert(agreesWithNacl, { numRuns: 20, seed: 1 });
  });

  test('holds for one purpose, body and signer only', () => {
    const signature = signer.sign('batch', body);
    expect(signer.member.verify('batch', body, signature)).toBe(true);
    expect(signer.member.verify('record', body, signature)).toBe(false);
    expect(signer.member.verify('batch', Buffer.from('reboot'), signature)).toBe(false);
    expect(openIdentity(db).signer.member.verify('batch', body, signature)).toBe(false);
  });

  test.each([[Buffer.of()], [Buffer.alloc(64)], [Buffer.alloc(65, 255)], [undefined]])('%j is just false', (bytes) => {
    expect(signer.member.verify('batch', body, bytes)).toBe(false);
  });
});

test('a certificate for a day is due for renewal in its last eight hours, and not from the start', async () => {
  const { member } = openIdentity(await authority.issue('/brief', { valid: DAY_MS })).signer;
  const isDueWith = (hours) => isDueForRenewal(member, member.notAfterMs - hours * 3_600_000);
  expect([24, 9, 7].map(isDueWith)).toEqual([false, false, true]);
});
