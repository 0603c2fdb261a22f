import { describe, expect, test } from 'vitest';
import { readRevocation, writeRevocation } from '../../src/directory/revocation-text.js';
import { parseCertificate, pemBlocks } from '../../src/identity/certificate.js';
import { createTrust } from '../../src/identity/credentials.js';
import { openKey } from '../../src/node/authority-key.js';
import { mintAuthority, openMint } from '../../src/node/mint.js';

const claims = (path, ...rights) => ({ path, rights: new Set(rights), attributes: new Map(), issue: 1 });
const ders = (...pems) => pemBlocks(pems.join(''), 'CERTIFICATE').map((pem) => parseCertificate(pem, '').raw);

/** An authority that signs whatever it is asked to, as one with a stolen key would. */
async function unscrupulous({ key, certificate }, ...above) {
  const opened = openKey({ key, certificates: [certificate, ...above] });
  return { ...opened, mint: await openMint(opened.certificate, opened.key) };
}

const root = await unscrupulous(await mintAuthority(Date.now()));
const trust = createTrust(root.certificate);
const eu = await unscrupulous(await root.mint.delegate(claims('/eu', 'send'), Date.now(), 5000), root.certificate);

describe('of what a delegated authority signs, agents', () => {
  const admit = async (made) => trust.admit(ders((await made).certificate, eu.certificate));

  test('take a host in its zone, for no longer than the authority lasts', async () => {
    const member = await admit(eu.mint.host(claims('/eu/ams/a', 'send'), Date.now()));
    expect(member).toMatchObject({ path: '/eu/ams/a', notAfterMs: eu.signer.member.notAfterMs });
    expect(member.authorities.map(({ path }) => path)).toEqual(['/eu', '/']);
  });

  test.each([
    [claims('/us/a'), 'may not issue'],
    [claims('/eu2/a'), 'may not issue'],
    [claims('/eu'), 'may not issue'],
    [claims('/eu/a', 'admin'), 'may not grant the admin right'],
  ])('refuse a host past its powers (%#)', async (wanted, reason) => {
    await expect(admit(eu.mint.host(wanted, Date.now()))).rejects.toThrow(reason);
  });

  test('refuse a wider authority, and an authority as a host', async () => {
    const wider = await eu.mint.successor(Date.now());
    expect(() => trust.admitSigner(ders(wider.cross, eu.certificate))).toThrow('may not issue');
    expect(() => trust.admit(ders(eu.certificate))).toThrow("an authority's");
  });

  test.each([
    [{ path: '/us/a', issue: 1, retired: null }, 'not inside /eu'],
    [{ path: '/eu', issue: 1, retired: null }, 'not inside /eu'],
    [{ path: '/', issue: 0, retired: root.fleets[0] }, 'only its successor'],
  ])('refuse a revocation past its powers (%#)', (fields, reason) => {
    expect(() => readRevocation(writeRevocation(eu.signer, fields), trust, 0)).toThrow(reason);
  });
});

test('a host can neither issue nor revoke', async () => {
  const host = await root.mint.host(claims('/eu/a', 'admin'), Date.now());
  const posing = await unscrupulous(host, root.certificate);
  const child = await posing.mint.host(claims('/eu/a/b'), Date.now());
  expect(() => trust.admit(ders(child.certificate, host.certificate))).toThrow('forged');
  const revocation = writeRevocation(posing.signer, { path: '/eu/a/b', issue: 1, retired: null });
  expect(() => readRevocation(revocation, trust, 0)).toThrow('is no authority');
});

test("an authority's old key cannot retire its successor, by itself or through another", async () => {
  const [next, rival] = [await root.mint.successor(Date.now()), await root.mint.successor(Date.now())];
  const renewed = createTrust(next.certificate + root.certificate);
  const [successor, impostor] = [next, rival].map(({ key, cross, certificate }) =>
    openKey({ key, certificates: [cross, certificate, root.certificate] }),
  );
  const retire = (by, old) =>
    readRevocation(writeRevocation(by.signer, { path: '/', issue: 0, retired: old.fleets[0] }), renewed, 0);
  for (const by of [root, impostor]) expect(() => retire(by, successor)).toThrow('only its successor');
  expect(retire(successor, root).retired).toBe(root.fleets[0]);
});
