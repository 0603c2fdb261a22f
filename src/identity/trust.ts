import { hash } from 'node:crypto';
import { BoundedMap } from '../base/bounded-map.js';
import { CertificateError } from '../base/errors.js';
import { MAX_CERTIFICATE_BYTES, MAX_CHAIN_LENGTH, parseCertificate, pemBlocks } from './certificate.js';
import { examineChain } from './chain.js';
import type { Member, Trust } from './member.js';

/** Only chains that the authority issued are remembered, so a stranger cannot flush them. */
const REMEMBERED_MEMBERS = 8192;

/** `authorityPem` has the authority's certificate and its predecessor's, which counts until a revocation retires it. */
export function createTrust(authorityPem: string, remembered: number = REMEMBERED_MEMBERS): Trust {
  const blocks = pemBlocks(authorityPem, 'CERTIFICATE');
  const roots = (blocks.length > 0 ? blocks : [authorityPem]).map((pem) =>
    parseCertificate(pem, "the authority's certificate"),
  );
  if (!roots.every(({ ca }) => ca))
    throw new CertificateError("the authority's certificate is not that of an authority");
  const members = new BoundedMap<string, Member>(remembered);
  const admitSigner: Trust['admitSigner'] = (chain) =>
    members.obtain(fingerprintOf(chain), () => examineChain(chain, roots));
  return {
    admitSigner,
    admit(chain) {
      const member = admitSigner(chain);
      if (member.isAuthority) throw new CertificateError("the certificate is an authority's, not a host's");
      return member;
    },
    objectionTo: ({ path, notBeforeMs, notAfterMs }, wallMs) =>
      wallMs >= notBeforeMs && wallMs <= notAfterMs
        ? undefined
        : `the certificate of ${path} has expired, or one of the two clocks is far off`,
  };
}

function fingerprintOf(chain: readonly Uint8Array[]): string {
  if (chain.length === 0) throw new CertificateError('no certificate was shown');
  if (chain.length > MAX_CHAIN_LENGTH) {
    throw new CertificateError(`a chain has at most ${MAX_CHAIN_LENGTH} certificates, and this has ${chain.length}`);
  }
  for (const der of chain) {
    if (der.length > MAX_CERTIFICATE_BYTES) {
      throw new CertificateError(`a certificate takes at most 32 KiB, and this one takes ${der.length} bytes`);
    }
  }
  return chain.map((der) => hash('sha256', der, 'base64')).join();
}
