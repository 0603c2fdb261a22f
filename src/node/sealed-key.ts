// An authority's key under a passphrase. PKCS #8's own encryption, as node:crypto does it, is far too quick to guess at.
//
//   log2 of scrypt's N (1)  salt (16)  nonce (12)  tag (16)  the key's PEM under AES-256-GCM
import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from 'node:crypto';
import { CertificateError } from '../base/errors.js';

export const SEALED_KEY = 'SELECTCAST SEALED KEY';

const COST = 17;
const MAX_COST = 20;
const AT = { salt: 1, nonce: 17, tag: 29, sealed: 45 };

export function isSealed(key: string): boolean {
  return key.includes(`BEGIN ${SEALED_KEY}`);
}

export function sealKey(pem: string, passphrase: string): string {
  const head = Buffer.concat([Uint8Array.of(COST), randomBytes(AT.tag - AT.salt)]);
  const cipher = createCipheriv('aes-256-gcm', secretOf(passphrase, head), head.subarray(AT.nonce));
  const sealed = Buffer.concat([cipher.update(pem), cipher.final()]);
  const lines =
    Buffer.concat([head, cipher.getAuthTag(), sealed])
      .toString('base64')
      .match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${SEALED_KEY}-----`, ...lines, `-----END ${SEALED_KEY}-----`, ''].join('\n');
}

export function unsealKey(block: string, passphrase: string): string {
  const bytes = Buffer.from(block.replace(/-----[^-]+-----/g, ''), 'base64');
  try {
    const decipher = createDecipheriv('aes-256-gcm', secretOf(passphrase, bytes), bytes.subarray(AT.nonce, AT.tag));
    decipher.setAuthTag(bytes.subarray(AT.tag, AT.sealed));
    return Buffer.concat([decipher.update(bytes.subarray(AT.sealed)), decipher.final()]).toString();
  } catch (cause) {
    throw new CertificateError('the passphrase is wrong, or the key is damaged', { cause });
  }
}

function secretOf(passphrase: string, head: Buffer): Buffer {
  const N = 2 ** Math.min(head.readUInt8(0), MAX_COST);
  // One keyboard composes an accent, and another does not.
  return scryptSync(passphrase.normalize('NFC'), head.subarray(AT.salt, AT.nonce), 32, { N, maxmem: 256 * 8 * N });
}
