import { createHash, type KeyObject, type X509Certificate } from 'node:crypto';
import { BoundedMap } from '../base/bounded-map.js';
import { CertificateError } from '../base/errors.js';
import { fleetOf, MAX_CERTIFICATE_BYTES, MAX_CHAIN_LENGTH, parseCertificate, shortFingerprint } from './certificate.js';
import { claimsFromAltNames } from './claims.js';
import type { Member, Trust } from './member.js';
import { verifyBody } from './signature.js';

/** Only chains that the authority issued are remembered, so a stranger cannot flush them. */
const REMEMBERED_MEMBERS = 8192;

export function createTrust(authorityPem: string): Trust {
  const authority = parseCertificate(authorityPem, "the authority's certificate");
  if (!authority.ca) throw new CertificateError("the authority's certificate is not that of an authority");
  const members = new BoundedMap<string, Member>(REMEMBERED_MEMBERS);
  return { admit: (chain) => members.obtain(fingerprintOf(chain), () => examine(chain, authority)) };
}

function fingerprintOf(chain: readonly Uint8Array[]): string {
  if (chain.length === 0) throw new CertificateError('no certificate was shown');
  if (chain.length > MAX_CHAIN_LENGTH) {
    throw new CertificateError(`a chain has at most ${MAX_CHAIN_LENGTH} certificates, and this has ${chain.length}`);
  }
  const hash = createHash('sha256');
  for (const der of chain) {
    if (der.length > MAX_CERTIFICATE_BYTES) {
      throw new CertificateError(`a certificate takes at most 32 KiB, and this one takes ${der.length} bytes`);
    }
    hash.update(`${der.length}:`).update(der);
  }
  return hash.digest('base64');
}

function examine(chain: readonly Uint8Array[], authority: X509Certificate): Member {
  const der = chain[0] as Uint8Array;
  const certificate = parseCertificate(der, 'the certificate');
  // OpenSSL also takes PEM and trailing bytes, which would give one certificate many fingerprints.
  if (!certificate.raw.equals(der)) throw new CertificateError('the certificate is not in DER form');
  if (certificate.issuer !== authority.subject) {
    throw new CertificateError(
      `the certificate is from another fleet: the authority of fleet ${fleetOf(authority.publicKey)} did not issue it`,
    );
  }
  if (!certificate.verify(authority.publicKey)) {
    throw new CertificateError("the certificate is damaged or forged: it fails the authority's signature");
  }
  if (certificate.ca) throw new CertificateError("the certificate is an authority's, not a host's");
  if (chain.length > 1)
    throw new CertificateError("the host's certificate is followed by others that it does not need");

  return {
    ...claimsFromAltNames(certificate.subjectAltName),
    id: shortFingerprint(der),
    notBeforeMs: Date.parse(certificate.validFrom),
    notAfterMs: Math.min(Date.parse(certificate.validTo), Date.parse(authority.validTo)),
    chain: [certificate.raw],
    verify: verifierFor(certificate.publicKey),
  };
}

/** Made apart from `examine`, so that a member keeps the key alive and not the whole parsed certificate. */
function verifierFor(publicKey: KeyObject): Member['verify'] {
  return (purpose, body, signature) => verifyBody(publicKey, purpose, body, signature);
}
