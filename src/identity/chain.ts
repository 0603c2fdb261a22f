// From a chain of certificates to the member that it describes. A chain is a certificate, the delegated authorities
// above it, and perhaps the fleet's authority as its predecessor has certified it, for agents that know only that one.
import type { KeyObject, X509Certificate } from 'node:crypto';
import { CertificateError } from '../base/errors.js';
import { isWithin, ROOT } from '../base/path.js';
import { fleetOf, parseCertificate, shortFingerprint } from './certificate.js';
import { type Claims, claimsFromAltNames, rightsAmong } from './claims.js';
import type { Issuer, Member } from './member.js';
import { verifyBody } from './signature.js';

const ROOT_CLAIMS: Claims = { path: ROOT, rights: rightsAmong(['admin']), attributes: new Map(), issue: 0 };

/** Throws a CertificateError that says why, unless the chain leads to one of `roots`, of which the latest comes first. */
export function examineChain(chain: readonly Uint8Array[], roots: readonly X509Certificate[]): Member {
  const certificates = chain.map(parseDer);
  const [own] = certificates as [X509Certificate];
  const asRoot = roots.find(({ publicKey }) => own.ca && publicKey.equals(own.publicKey));
  const last = certificates.findIndex(({ issuer }) => roots.some(({ subject }) => subject === issuer));
  const root = asRoot ?? roots.find(({ subject }) => subject === certificates[last]?.issuer);
  if (!root) {
    const fleet = fleetOf((roots[0] as X509Certificate).publicKey);
    throw new CertificateError(
      `the certificate is from another fleet: the authority of fleet ${fleet} did not issue it`,
    );
  }
  const below = asRoot ? [] : certificates.slice(0, last + 1);
  const claims = [...below.map(({ subjectAltName, ca }) => claimsFromAltNames(subjectAltName, ca)), ROOT_CLAIMS];
  const line = [...below, root];
  for (const [at, certificate] of below.entries()) {
    checkIssue(certificate, claims[at] as Claims, line[at + 1] as X509Certificate, claims[at + 1] as Claims);
  }
  const authorities = line.flatMap((certificate, at): Issuer | [] => {
    const { path, issue } = claims[at] as Claims;
    return certificate.ca ? { id: fleetOf(certificate.publicKey), path, issue } : [];
  });
  const kept = [...below, ...crossCertificateAmong(certificates.slice(below.length), root, roots)];
  return {
    // An authority has two certificates while it takes over, and is the same signer under either.
    id: own.ca ? fleetOf(own.publicKey) : shortFingerprint(own.raw),
    ...(claims[0] as Claims),
    isAuthority: own.ca,
    authorities,
    laterRoots: roots.slice(0, roots.indexOf(root)).map(({ publicKey }) => fleetOf(publicKey)),
    notBeforeMs: Date.parse((line[0] as X509Certificate).validFrom),
    notAfterMs: Math.min(...line.map(({ validTo }) => Date.parse(validTo))),
    chain: (kept.length > 0 ? kept : [root]).map(({ raw }) => raw),
    verify: verifierFor(own.publicKey),
  };
}

function parseDer(der: Uint8Array): X509Certificate {
  const certificate = parseCertificate(der, 'the certificate');
  // OpenSSL also takes PEM and trailing bytes, which would give one certificate many fingerprints.
  if (!certificate.raw.equals(der)) throw new CertificateError('the certificate is not in DER form');
  return certificate;
}

function checkIssue(certificate: X509Certificate, claims: Claims, issuer: X509Certificate, powers: Claims): void {
  if (!issuer.ca || certificate.issuer !== issuer.subject || !certificate.verify(issuer.publicKey)) {
    throw new CertificateError("the certificate is damaged or forged: it fails the authority's signature");
  }
  if (!isWithin(claims.path, powers.path) || (claims.path === powers.path && !certificate.ca)) {
    throw new CertificateError(`the authority of ${powers.path} may not issue a certificate for ${claims.path}`);
  }
  const excess = [...claims.rights].find((right) => !powers.rights.has(right));
  if (excess) throw new CertificateError(`the authority of ${powers.path} may not grant the ${excess} right`);
}

/** It is passed on only if it is sound, or one member could spoil another's chain for the agents that need it. */
function crossCertificateAmong(
  [cross, ...others]: readonly X509Certificate[],
  root: X509Certificate,
  roots: readonly X509Certificate[],
): X509Certificate[] {
  if (!cross) return [];
  if (others.length > 0 || !cross.publicKey.equals(root.publicKey)) {
    throw new CertificateError("the host's certificate is followed by others that it does not need");
  }
  return roots.some((other) => other !== root && cross.verify(other.publicKey)) ? [cross] : [];
}

/** Made apart, so that a member keeps the key alive and not the whole parsed certificate. */
function verifierFor(publicKey: KeyObject): Member['verify'] {
  return (purpose, body, signature) => verifyBody(publicKey, purpose, body, signature);
}
