import { hash, type KeyObject, sign, verify } from 'node:crypto';
import type { Purpose } from './member.js';

const SIGNATURE_BYTES = 64;

/**
 * `purpose || SHA-256(body)`. Ed25519 reads its input twice with SHA-512, so hashing first is much quicker for a
 * large batch. The result is also shorter than anything that TLS signs with the same key, so neither passes as the other.
 */
function signedBytes(purpose: Purpose, body: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(purpose), hash('sha256', body, 'buffer')]);
}

export function signBody(privateKey: KeyObject, purpose: Purpose, body: Uint8Array): Uint8Array {
  return sign(null, signedBytes(purpose, body), privateKey);
}

export function verifyBody(publicKey: KeyObject, purpose: Purpose, body: Uint8Array, signature: Uint8Array): boolean {
  try {
    return signature.length === SIGNATURE_BYTES && verify(null, signedBytes(purpose, body), publicKey, signature);
  } catch {
    return false;
  }
}
