// The only module that needs an ASN.1 library. It is loaded when a certificate is made, and never by an agent.
import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { nameOf } from '../base/path.js';
import { fleetOf } from '../identity/certificate.js';
import { type Claims, claimsToUri } from '../identity/claims.js';

const DAY_MS = 24 * 60 * 60 * 1000;
const YEAR_MS = 365.25 * DAY_MS;

/** Host clocks are often wrong, by a time zone or more. */
const BACKDATE_MS = 2 * DAY_MS;
const HOST_VALIDITY_MS = 10 * YEAR_MS;
const AUTHORITY_VALIDITY_MS = 50 * YEAR_MS;

const ED25519 = { name: 'Ed25519' };

/** Both in PEM form. */
export interface CertifiedKey {
  readonly certificate: string;
  readonly key: string;
}

export type HostMint = (claims: Claims, wallMs: number) => Promise<CertifiedKey>;

export async function mintAuthority(wallMs: number): Promise<CertifiedKey> {
  const keys = await generateKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=SelectCast fleet ${fleetOf(KeyObject.from(keys.publicKey))}`,
    keys,
    ...validity(wallMs, AUTHORITY_VALIDITY_MS),
    extensions: [
      // No limit on the length of a chain, so that the same authority can delegate.
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return toPem(certificate, keys);
}

export async function openHostMint(authorityPem: string, authorityKey: KeyObject): Promise<HostMint> {
  const authority = new x509.X509Certificate(authorityPem);
  const pkcs8 = authorityKey.export({ type: 'pkcs8', format: 'der' });
  const signingKey = await webcrypto.subtle.importKey('pkcs8', pkcs8, ED25519, false, ['sign']);
  const commonExtensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    await x509.AuthorityKeyIdentifierExtension.create(authority.publicKey),
  ];

  return async (claims, wallMs) => {
    const keys = await generateKeys();
    const certificate = await x509.X509CertificateGenerator.create({
      subject: [{ CN: [nameOf(claims.path)] }],
      issuer: authority.subjectName,
      publicKey: keys.publicKey,
      signingKey,
      ...validity(wallMs, HOST_VALIDITY_MS),
      extensions: [
        ...commonExtensions,
        new x509.SubjectAlternativeNameExtension([{ type: 'url', value: claimsToUri(claims) }]),
      ],
    });
    return toPem(certificate, keys);
  };
}

function generateKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ED25519, true, ['sign', 'verify']) as Promise<webcrypto.CryptoKeyPair>;
}

function validity(wallMs: number, lifetimeMs: number): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(wallMs - BACKDATE_MS), notAfter: new Date(wallMs + lifetimeMs) };
}

function toPem(certificate: x509.X509Certificate, keys: webcrypto.CryptoKeyPair): CertifiedKey {
  return {
    certificate: `${certificate.toString('pem').trim()}\n`,
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
