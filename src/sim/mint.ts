import 'reflect-metadata';
import { createHash, createPrivateKey, createPublicKey, type KeyObject, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { nameOf } from '../base/path.js';
import { fleetOf } from '../identity/certificate.js';
import { type Claims, claimsToUri } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';

/** The date at which every simulation begins. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

const VALIDITY = { notBefore: new Date(EPOCH_MS - 2 * 86_400_000), notAfter: new Date(Date.UTC(2040, 0, 1)) };
/** What precedes the 32 bytes of an Ed25519 key in PKCS #8. */
const KEY_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

export type Mint = (claims: Claims) => Promise<Identity>;

/**
 * Makes real certificates of the usual size, whose every byte follows from `name` and the claims, so that a run
 * replays in another process and on another day. Anyone can work out these keys: they are for simulation only.
 */
export async function openSeededMint(name: string): Promise<Mint> {
  const root = keyFrom(name);
  const issuer = `CN=SelectCast fleet ${fleetOf(createPublicKey(root))}`;
  const pkcs8 = root.export({ type: 'pkcs8', format: 'der' });
  const signingKey = await webcrypto.subtle.importKey('pkcs8', pkcs8, 'Ed25519', false, ['sign']);

  async function certify(subject: string, key: KeyObject, extensions: x509.Extension[]): Promise<string> {
    const publicKey = createPublicKey(key).export({ type: 'spki', format: 'der' });
    const serialNumber = `40${publicKey.subarray(-15).toString('hex')}`;
    const fields = { subject, issuer, serialNumber, publicKey, signingKey, extensions, ...VALIDITY };
    return (await x509.X509CertificateGenerator.create(fields)).toString('pem');
  }

  const authority = await certify(issuer, root, [new x509.BasicConstraintsExtension(true)]);
  const padding = [
    new x509.BasicConstraintsExtension(false),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature),
    await x509.AuthorityKeyIdentifierExtension.create(new x509.X509Certificate(authority).publicKey),
  ];

  return async (claims) => {
    const uri = claimsToUri(claims);
    const key = keyFrom(`${name} ${uri}`);
    const names = new x509.SubjectAlternativeNameExtension([{ type: 'url', value: uri }]);
    const certificate = await certify(`CN=${nameOf(claims.path)}`, key, [...padding, names]);
    return { path: claims.path, certificate, key: String(key.export({ type: 'pkcs8', format: 'pem' })), authority };
  };
}

function keyFrom(text: string): KeyObject {
  const key = Buffer.concat([KEY_PREFIX, createHash('sha256').update(text).digest()]);
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}
