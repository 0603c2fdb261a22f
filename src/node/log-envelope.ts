import { crc32 } from 'node:zlib';

// LMDB has no checksums, so each value is stored behind two:
//   4 bytes   CRC-32 of the key and the value's length, which is checked at every start
//   4 bytes   CRC-32 of the key and the value, which is checked at every read
const HEADER_BYTES = 8;

export function seal(key: Uint8Array, value: Uint8Array): Buffer {
  const sealed = Buffer.allocUnsafe(HEADER_BYTES + value.length);
  const keySum = crc32(key, sealed.length);
  sealed.writeUInt32LE(keySum, 0);
  sealed.writeUInt32LE(sumOf(value, keySum), 4);
  sealed.set(value, HEADER_BYTES);
  return sealed;
}

/** Needs only the start of an envelope, which is `length` bytes long in all. */
export function isSealedFor(key: Uint8Array, start: Buffer, length: number): boolean {
  return length >= HEADER_BYTES && start.readUInt32LE(0) === crc32(key, length);
}

export function unseal(key: Uint8Array, sealed: Buffer): Buffer {
  const value = sealed.subarray(HEADER_BYTES);
  if (!isSealedFor(key, sealed, sealed.length) || sealed.readUInt32LE(4) !== sumOf(value, sealed.readUInt32LE(0))) {
    throw new Error('a value does not match its checksum');
  }
  return value;
}

/** Given no bytes, zlib may answer 0 and forget the seed, depending on how the empty array was made. */
function sumOf(value: Uint8Array, seed: number): number {
  return value.length === 0 ? seed : crc32(value, seed);
}
