// The only module that needs an ASN.1 library. It is loaded when a certificate is made, and never by an agent.
import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { nameOf, ROOT } from '../base/path.js';
import { BACKDATE_MS, fleetOf } from '../identity/certificate.js';
import { type Claims, claimsToUri, rightsAmong } from '../identity/claims.js';

const DAY_MS = 24 * 60 * 60 * 1000;
const YEAR_MS = 365.25 * DAY_MS;

const HOST_VALIDITY_MS = 10 * YEAR_MS;
const AUTHORITY_VALIDITY_MS = 50 * YEAR_MS;

const ED25519 = { name: 'Ed25519' };

type Validity = Record<'notBefore' | 'notAfter', Date>;

/** Both in PEM form. */
export interface CertifiedKey {
  readonly certificate: string;
  readonly key: string;
}

export interface Mint {
  host(claims: Claims, wallMs: number, validMs?: number): Promise<CertifiedKey>;
  delegate(claims: Claims, wallMs: number, validMs?: number): Promise<CertifiedKey>;
  /** A new authority for the fleet. `cross` certifies it under this one, for the agents that know only this one. */
  successor(wallMs: number): Promise<CertifiedKey & { readonly cross: string }>;
}

export async function mintAuthority(wallMs: number, given?: webcrypto.CryptoKeyPair): Promise<CertifiedKey> {
  const keys = given ?? (await generateKeys());
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=${authorityName('fleet', keys)}`,
    keys,
    ...validity(wallMs, AUTHORITY_VALIDITY_MS),
    extensions: await authorityExtensions(keys),
  });
  return toPem(certificate, keys);
}

export async function openMint(authorityPem: string, authorityKey: KeyObject): Promise<Mint> {
  const authority = new x509.X509Certificate(authorityPem);
  const pkcs8 = authorityKey.export({ type: 'pkcs8', format: 'der' });
  const signingKey = await webcrypto.subtle.importKey('pkcs8', pkcs8, ED25519, false, ['sign']);
  const keyIdentifier = await x509.AuthorityKeyIdentifierExtension.create(authority.publicKey);
  const hostExtensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
  ];

  async function certify(
    name: string,
    keys: webcrypto.CryptoKeyPair,
    claims: Claims,
    dates: Validity,
    extensions: x509.Extension[],
  ): Promise<CertifiedKey> {
    const names = new x509.SubjectAlternativeNameExtension([{ type: 'url', value: claimsToUri(claims) }]);
    const certificate = await x509.X509CertificateGenerator.create({
      subject: [{ CN: [name] }],
      issuer: authority.subjectName,
      publicKey: keys.publicKey,
      signingKey,
      ...dates,
      extensions: [...extensions, keyIdentifier, names],
    });
    return toPem(certificate, keys);
  }

  return {
    host: async (claims, wallMs, validMs = HOST_VALIDITY_MS) =>
      certify(nameOf(claims.path), await generateKeys(), claims, validity(wallMs, validMs), hostExtensions),
    async delegate(claims, wallMs, validMs = HOST_VALIDITY_MS) {
      const keys = await generateKeys();
      return certify(
        authorityName('zone', keys),
        keys,
        claims,
        validity(wallMs, validMs),
        await authorityExtensions(keys),
      );
    },
    async successor(wallMs) {
      const keys = await generateKeys();
      const claims = { path: ROOT, rights: rightsAmong(['admin']), attributes: new Map(), issue: wallMs };
      const dates = validity(wallMs, AUTHORITY_VALIDITY_MS);
      const cross = await certify(authorityName('fleet', keys), keys, claims, dates, await authorityExtensions(keys));
      return { ...(await mintAuthority(wallMs, keys)), cross: cross.certificate };
    },
  };
}

function authorityName(of: 'fleet' | 'zone', keys: webcrypto.CryptoKeyPair): string {
  return `SelectCast ${of} ${fleetOf(KeyObject.from(keys.publicKey))}`;
}

async function authorityExtensions(keys: webcrypto.CryptoKeyPair): Promise<x509.Extension[]> {
  return [
    // No limit on the length of a chain, so that it can delegate.
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
    await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
  ];
}

function generateKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ED25519, true, ['sign', 'verify']) as Promise<webcrypto.CryptoKeyPair>;
}

function validity(wallMs: number, lifetimeMs: number): Validity {
  return { notBefore: new Date(wallMs - BACKDATE_MS), notAfter: new Date(wallMs + lifetimeMs) };
}

function toPem(certificate: x509.X509Certificate, keys: webcrypto.CryptoKeyPair): CertifiedKey {
  return {
    certificate: `${certificate.toString('pem').trim()}\n`,
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
