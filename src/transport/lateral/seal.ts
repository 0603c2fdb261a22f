// A datagram on the wire: a header in the clear, and a secretbox. The nonce is a hash of the header, which so cannot
// be changed either.
//
//   version (1)  zone (4)  key (6)  counter (6)  length (1)  one bit for each slot that it is meant for  box
import { hash, randomBytes } from 'node:crypto';
// biome-ignore lint/style/noRestrictedImports: an agent without datagrams is spared the library, and this loads nothing but code.
import { createRequire } from 'node:module';
import type Nacl from 'tweetnacl';
import { asBuffer } from '../../wire/codec.js';

export const KEY_BYTES = 32;
export const MAX_SLOTS = 256;

const VERSION = 0xc1;
const AT = { zone: 1, key: 5, counter: 11, length: 17, slots: 18 };
const NONCE_BYTES = 24;
/** Counters this far behind the highest are refused unseen. */
const WINDOW = 16_384;

let library: typeof Nacl | undefined;

function nacl(): typeof Nacl {
  library ??= createRequire(import.meta.url)('tweetnacl') as typeof Nacl;
  return library;
}

/** Several zones may share a multicast group. */
export function zoneTagOf(zone: string): number {
  return hash('sha256', zone, 'buffer').readUInt32BE();
}

/** What can be read of a datagram before it is opened. */
export class Envelope {
  readonly #bytes: Buffer;
  readonly #boxAt: number;

  static of(bytes: Uint8Array): Envelope | undefined {
    const boxAt = AT.slots + (bytes[AT.length] ?? 0);
    return bytes[0] === VERSION && bytes.length > boxAt ? new Envelope(asBuffer(bytes), boxAt) : undefined;
  }

  private constructor(bytes: Buffer, boxAt: number) {
    this.#bytes = bytes;
    this.#boxAt = boxAt;
  }

  get zoneTag(): number {
    return this.#bytes.readUInt32BE(AT.zone);
  }

  get keyId(): number {
    return this.#bytes.readUIntBE(AT.key, 6);
  }

  get counter(): number {
    return this.#bytes.readUIntBE(AT.counter, 6);
  }

  isFor(slot: number): boolean {
    const at = AT.slots + (slot >> 3);
    return at < this.#boxAt && ((this.#bytes[at] as number) & (1 << (slot & 7))) !== 0;
  }

  open(secret: Uint8Array): Buffer | undefined {
    const nonce = nonceOf(this.#bytes.subarray(0, this.#boxAt));
    const plain = nacl().secretbox.open(this.#bytes.subarray(this.#boxAt), nonce, secret);
    return plain ? asBuffer(plain) : undefined;
  }
}

/** What one agent seals its datagrams with. Its whole zone has the secret, so that one datagram can serve them all. */
export class SendingKey {
  /** Not from the world's randomness, which is for choices and can be guessed. No choice depends on it. */
  readonly secret: Uint8Array = randomBytes(KEY_BYTES);
  readonly id: number;
  counter = 0;
  readonly #zoneTag: number;
  #slots = 0;

  constructor(id: number, zoneTag: number) {
    this.id = id;
    this.#zoneTag = zoneTag;
  }

  nextSlot(): number {
    return this.#slots++;
  }

  seal(plain: Uint8Array, slots: readonly number[]): Buffer {
    const length = (Math.max(...slots) >> 3) + 1;
    const boxAt = AT.slots + length;
    const bytes = Buffer.allocUnsafe(boxAt + nacl().secretbox.overheadLength + plain.length).fill(0, 0, boxAt);
    bytes[0] = VERSION;
    bytes.writeUInt32BE(this.#zoneTag, AT.zone);
    bytes.writeUIntBE(this.id, AT.key, 6);
    bytes.writeUIntBE(++this.counter, AT.counter, 6);
    bytes[AT.length] = length;
    for (const slot of slots) (bytes[AT.slots + (slot >> 3)] as number) |= 1 << (slot & 7);
    bytes.set(nacl().secretbox(plain, nonceOf(bytes.subarray(0, boxAt)), this.secret), boxAt);
    return bytes;
  }
}

/** Another agent's key, and which of its datagrams have been opened. */
export class ReceivingKey {
  readonly slot: number;
  readonly #secret: Uint8Array;
  readonly #seen = new Uint8Array(WINDOW / 8).fill(0xff);
  #highest: number;

  /** What was sealed up to `counter` is from before the key was handed over. */
  constructor(secret: Uint8Array, slot: number, counter: number) {
    this.slot = slot;
    this.#secret = new Uint8Array(secret);
    this.#highest = counter;
  }

  open(envelope: Envelope): Buffer | 'replayed' | 'forged' {
    const { counter } = envelope;
    if (counter <= this.#highest - WINDOW || (counter <= this.#highest && this.#isSeen(counter))) return 'replayed';
    const plain = envelope.open(this.#secret);
    if (!plain) return 'forged';
    for (let next = Math.max(this.#highest, counter - WINDOW) + 1; next < counter; next++) this.#mark(next, false);
    this.#mark(counter, true);
    this.#highest = Math.max(this.#highest, counter);
    return plain;
  }

  #isSeen(counter: number): boolean {
    return ((this.#seen[(counter % WINDOW) >> 3] as number) & (1 << (counter & 7))) !== 0;
  }

  #mark(counter: number, isSeen: boolean): void {
    const [at, bit] = [(counter % WINDOW) >> 3, 1 << (counter & 7)];
    const others = (this.#seen[at] as number) & ~bit;
    this.#seen[at] = isSeen ? others | bit : others;
  }
}

function nonceOf(header: Uint8Array): Uint8Array {
  return hash('sha256', header, 'buffer').subarray(0, NONCE_BYTES);
}
