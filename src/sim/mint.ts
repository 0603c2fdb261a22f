import { createHash, createPrivateKey, createPublicKey, type KeyObject, sign } from 'node:crypto';
import { nameOf } from '../base/path.js';
import { fleetOf } from '../identity/certificate.js';
import { type Claims, claimsToUri } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';

/** The date at which every simulation begins. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

const TAG = {
  integer: 2,
  bits: 3,
  octets: 4,
  id: 6,
  utf8: 0x0c,
  printable: 0x13,
  time: 0x17,
  sequence: 0x30,
  set: 0x31,
};
/** Those of RFC 5280's fields that are told apart by number. */
const FIELD = { keyId: 0x80, uri: 0x86, version: 0xa0, extensions: 0xa3 };
const OID = { name: '550403', usage: '551d0f', altName: '551d11', constraints: '551d13', issuerKey: '551d23' };

const ED25519 = der(TAG.sequence, der(TAG.id, hex('2b6570')));
/** From two days before the epoch until 2040. */
const VALIDITY = der(TAG.sequence, ...['291230000000Z', '400101000000Z'].map((at) => der(TAG.time, Buffer.from(at))));
/** What precedes the 32 bytes of an Ed25519 key in PKCS #8. */
const KEY_PREFIX = hex('302e020100300506032b657004220420');

export type Mint = (claims: Claims) => Identity;

/**
 * Makes real certificates of the usual size, whose every byte follows from `name` and the claims, so that a run
 * replays in another process and on another day. Anyone can work out these keys: they are for simulation only.
 * Their one form is spelt out here, since the library that real authorities use takes a minute for 10,000.
 */
export function openSeededMint(name: string): Mint {
  const root = keyFrom(name);
  const fleet = `SelectCast fleet ${fleetOf(createPublicKey(root))}`;

  function certify(subject: string, key: KeyObject, extensions: Buffer[]): string {
    const publicKey = publicKeyInfo(key);
    const serial = der(TAG.integer, hex('40'), publicKey.subarray(-15));
    const fields = [serial, ED25519, commonName(fleet), VALIDITY, commonName(subject), publicKey];
    const version3 = der(FIELD.version, der(TAG.integer, hex('02')));
    const body = der(TAG.sequence, version3, ...fields, der(FIELD.extensions, der(TAG.sequence, ...extensions)));
    const base64 = der(TAG.sequence, body, ED25519, der(TAG.bits, hex('00'), sign(null, body, root))).toString(
      'base64',
    );
    return `-----BEGIN CERTIFICATE-----\n${base64.match(/.{1,64}/g)?.join('\n')}\n-----END CERTIFICATE-----`;
  }

  const authority = certify(fleet, root, [extension(OID.constraints, der(TAG.sequence, hex('0101ff')))]);
  const rootId = createHash('sha1').update(publicKeyInfo(root).subarray(-32)).digest();
  const padding = [
    extension(OID.constraints, der(TAG.sequence)),
    extension(OID.usage, der(TAG.bits, hex('0780'))),
    extension(OID.issuerKey, der(TAG.sequence, der(FIELD.keyId, rootId))),
  ];

  return (claims) => {
    const uri = claimsToUri(claims);
    const key = keyFrom(`${name} ${uri}`);
    const names = extension(OID.altName, der(TAG.sequence, der(FIELD.uri, Buffer.from(uri))));
    const certificate = certify(nameOf(claims.path), key, [...padding, names]);
    return { path: claims.path, certificate, key: String(key.export({ type: 'pkcs8', format: 'pem' })), authority };
  };
}

function keyFrom(text: string): KeyObject {
  const key = Buffer.concat([KEY_PREFIX, createHash('sha256').update(text).digest()]);
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

/** By way of JWK, since OpenSSL takes far longer to find its encoder for DER. */
function publicKeyInfo(privateKey: KeyObject): Buffer {
  const bytes = Buffer.from(privateKey.export({ format: 'jwk' }).x as string, 'base64url');
  return der(TAG.sequence, ED25519, der(TAG.bits, hex('00'), bytes));
}

function commonName(name: string): Buffer {
  const text = der(name.includes('_') ? TAG.utf8 : TAG.printable, Buffer.from(name));
  return der(TAG.sequence, der(TAG.set, der(TAG.sequence, der(TAG.id, hex(OID.name)), text)));
}

function extension(id: string, value: Buffer): Buffer {
  return der(TAG.sequence, der(TAG.id, hex(id)), der(TAG.octets, value));
}

/** One value of up to 64 KiB, which is more than a certificate may take. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const bytes = parts.reduce((sum, { length }) => sum + length, 0);
  const length = bytes < 0x80 ? [bytes] : bytes < 0x100 ? [0x81, bytes] : [0x82, bytes >> 8, bytes & 0xff];
  return Buffer.concat([Buffer.of(tag, ...length), ...parts]);
}

function hex(digits: string): Buffer {
  return Buffer.from(digits, 'hex');
}
