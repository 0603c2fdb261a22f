import { createPrivateKey, hash, type KeyObject, X509Certificate } from 'node:crypto';
import { CertificateError } from '../base/errors.js';
import { HOUR_MS } from '../base/time.js';

/** Room for 16 KiB of certified attributes in base64. */
export const MAX_CERTIFICATE_BYTES = 32 * 1024;
export const MAX_CHAIN_LENGTH = 4;
/** A certificate is valid from this long before its issue: host clocks are often wrong, by a time zone or more. */
export const BACKDATE_MS = 48 * HOUR_MS;

/** Exporting a key takes as long as checking a signature, and each hop of a new sender's first message asks. */
const fleetIds = new WeakMap<KeyObject, string>();

/** The PEM blocks of one kind in `text`, each in its usual form whatever an editor did to the line ends. */
export function pemBlocks(text: string, label: string): string[] {
  const blocks = text.match(new RegExp(`-----BEGIN ${label}-----[^-]+-----END ${label}-----`, 'g')) ?? [];
  return blocks.map((block) => `${block.replace(/\s*[\r\n]\s*/g, '\n')}\n`);
}

/** `what` names the certificate in an error, as in "the authority's certificate". */
export function parseCertificate(encoded: string | Uint8Array, what: string): X509Certificate {
  let certificate: X509Certificate;
  let keyType: string | undefined;
  try {
    certificate = new X509Certificate(encoded);
    keyType = certificate.publicKey.asymmetricKeyType;
  } catch (cause) {
    throw new CertificateError(`${what} is damaged, or is not an X.509 certificate`, { cause });
  }
  if (keyType !== 'ed25519') throw new CertificateError(`${what} is not from SelectCast: its key is not Ed25519`);
  return certificate;
}

/** Parses a private key, which must be the one that `certificate` certifies. */
export function parseKeyOf(certificate: X509Certificate, pem: string): KeyObject {
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch (cause) {
    throw new CertificateError('the private key is damaged, or is not in PEM form', { cause });
  }
  if (key.asymmetricKeyType !== 'ed25519' || !certificate.checkPrivateKey(key)) {
    throw new CertificateError('the private key does not belong to the certificate');
  }
  return key;
}

/** The first 16 hexadecimal digits of the SHA-256 of `bytes`. */
export function shortFingerprint(bytes: Uint8Array): string {
  return hash('sha256', bytes).slice(0, 16);
}

/** A fleet is named after its authority's key, which outlasts any one certificate for it. */
export function fleetOf(authorityKey: KeyObject): string {
  const id = fleetIds.get(authorityKey) ?? shortFingerprint(authorityKey.export({ type: 'spki', format: 'der' }));
  fleetIds.set(authorityKey, id);
  return id;
}

/** Parts the fleet's own authorities, which have signed themselves, from the rest. */
export function splitRoots(pems: readonly string[]): { chain: string[]; roots: string[] } {
  const isRoot = (pem: string): boolean => {
    const { subject, issuer } = parseCertificate(pem, 'a certificate');
    return subject === issuer;
  };
  return { chain: pems.filter((pem) => !isRoot(pem)), roots: pems.filter(isRoot) };
}

/** The ids under which these certificates know their fleet: its authority's, and then its predecessor's. */
export function fleetsOf(pems: readonly string[]): string[] {
  const { chain, roots } = splitRoots(pems);
  const ids = roots.map((pem) => fleetOf(parseCertificate(pem, "the authority's certificate").publicKey));
  const named = chain.flatMap((pem) => /fleet (\w+)$/.exec(parseCertificate(pem, 'a certificate').issuer)?.[1] ?? []);
  return [...new Set([...ids, ...named])];
}
