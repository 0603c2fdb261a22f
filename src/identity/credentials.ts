import { BoundedMap } from '../base/bounded-map.js';
import { CertificateError } from '../base/errors.js';
import { parseCertificate, parseKeyOf, pemBlocks } from './certificate.js';
import type { Credentials, Trust } from './member.js';
import { signBody } from './signature.js';
import { createTrust } from './trust.js';

export { createTrust };

/** All that a host needs to be a member. It is plain data, with the certificates and the key in PEM form. */
export interface Identity {
  readonly path: string;
  readonly certificate: string;
  /** The host's private key: a secret. */
  readonly key: string;
  /** The certificate of the fleet's authority. */
  readonly authority: string;
}

/** Agents of one fleet that share a process check each certificate once between them. */
const trusts = new BoundedMap<string, Trust>(4);

/** Checks that the parts of `identity` belong together. */
export function openIdentity(identity: Identity, trust?: Trust): Credentials {
  for (const part of ['path', 'certificate', 'key', 'authority'] as const) {
    if (typeof identity?.[part] !== 'string') {
      throw new CertificateError(`the identity has no ${part}; pass what authority.issue() resolves to`);
    }
  }
  const chain = pemBlocks(identity.certificate, 'CERTIFICATE').map((pem) => parseCertificate(pem, 'the certificate'));
  const [certificate] = chain;
  if (!certificate) throw new CertificateError('the certificate is damaged, or is not in PEM form');
  const key = parseKeyOf(certificate, identity.key);

  const fleet = trust ?? trusts.obtain(identity.authority, () => createTrust(identity.authority));
  const member = fleet.admit(chain.map(({ raw }) => raw));
  if (member.path !== identity.path.toLowerCase()) {
    throw new CertificateError(`the identity is for ${identity.path}, but its certificate is for ${member.path}`);
  }
  return { trust: fleet, signer: { member, sign: (purpose, body) => signBody(key, purpose, body) } };
}
