import { expect, test } from 'vitest';
import { CertificateError } from '../../src/base/errors.js';
import { SimAuthority } from '../../src/sim/authority.js';
import { EPOCH_MS } from '../../src/sim/mint.js';

const memberOf = ({ credentials }) => credentials.signer.member;

test('a certificate says what was asked, and is the same byte for byte whoever asks again', async () => {
  const options = { rights: ['send'], certified: { tier: 1 } };
  const first = await new SimAuthority('a').certify('/eu/web1', options);
  expect(memberOf(first)).toMatchObject({ rights: new Set(['send']), attributes: new Map([['tier', 1]]) });
  expect(first.credentials.trust.objectionTo(memberOf(first), EPOCH_MS - 86_400_000)).toBeUndefined();
  expect((await new SimAuthority('a').certify('/eu/web1', options)).identity).toEqual(first.identity);

  const next = await new SimAuthority('a').certify('/eu/web1', options, 1);
  expect(next.identity.key).not.toBe(first.identity.key);
  expect(memberOf(next).issue).toBeGreaterThan(memberOf(first).issue);
});

test('authorities of different names do not trust each other', async () => {
  const { credentials } = await SimAuthority.shared.certify('/a');
  const stranger = await new SimAuthority('other').certify('/a');
  expect(() => credentials.trust.admit(memberOf(stranger).chain)).toThrow(CertificateError);
});

test('a remembered verdict holds only for the same signer, purpose, body and signature', async () => {
  const [a, b] = await Promise.all(['/a', '/b'].map((path) => SimAuthority.shared.certify(path)));
  const body = Buffer.from('reload');
  const signature = a.credentials.signer.sign('batch', body);
  const member = b.credentials.trust.admit(memberOf(a).chain);
  for (const _round of ['checked', 'remembered']) {
    expect(member.verify('batch', body, signature)).toBe(true);
    expect(member.verify('record', body, signature)).toBe(false);
    expect(member.verify('batch', Buffer.from('reboot'), signature)).toBe(false);
    expect(member.verify('batch', body.subarray(1), Buffer.concat([signature, body.subarray(0, 1)]))).toBe(false);
    expect(memberOf(b).verify('batch', body, signature)).toBe(false);
  }
});
