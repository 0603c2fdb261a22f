// A signed batch is cut into pieces that each fit a datagram. A piece says all about itself, since one that is rebuilt
// from a repair comes with nothing but its id.
//
//   piece:  length (2)  index (2)  count (2)  part of the whole
//   whole:  origin (8)  age (1)  signature (64)  the batch's body
import type { Batch } from '../batch.js';

/** An id is its sender's tag and a serial. The serials wrap around long after anyone remembers them. */
export const SERIALS: number = 2 ** 24;

/** An older batch takes the link. The age is not signed, and a false one could pass a batch off as older than its subscribers. */
export const MAX_AGE_MS = 50;

/** An instance has 48 bits, and a tag its first 28. */
const INSTANCES_PER_TAG = 2 ** 20;
const HEAD_BYTES = 6;
const AT = { age: 8, signature: 9, body: 73 };
const MAX_PIECES = 2048;

/** What has yet to be verified. */
export interface Whole {
  readonly originId: string;
  readonly ageMs: number;
  readonly signature: Buffer;
  readonly body: Buffer;
}

/** Names one run of an agent in its zone. */
export function tagOf(instance: number): number {
  return Math.floor(instance / INSTANCES_PER_TAG) % 2 ** 28;
}

export function senderTagOf(id: number): number {
  return Math.floor(id / SERIALS);
}

export function cut({ origin, signature, body }: Batch, ageMs: number, pieceBytes: number): Buffer[] {
  const whole = Buffer.allocUnsafe(AT.body + body.length);
  whole.write(origin.id, 'hex');
  whole.writeUInt8(Math.min(Math.max(0, Math.floor(ageMs)), MAX_AGE_MS), AT.age);
  whole.set(signature, AT.signature);
  whole.set(body, AT.body);
  const step = pieceBytes - HEAD_BYTES;
  const count = Math.ceil(whole.length / step);
  return Array.from({ length: count }, (_, index) => {
    const part = whole.subarray(index * step, (index + 1) * step);
    const piece = Buffer.allocUnsafe(HEAD_BYTES + part.length);
    piece.set(part, piece.writeUInt16BE(count, piece.writeUInt16BE(index, piece.writeUInt16BE(piece.length))));
    return piece;
  });
}

/** Takes the padding off what is left of a repair. Undefined if that is no piece. */
export function pieceIn(padded: Buffer): Buffer | undefined {
  if (padded.length <= HEAD_BYTES) return undefined;
  const length = padded.readUInt16BE(0);
  const { index, count } = placeOf(padded);
  const isSound = length > HEAD_BYTES && length <= padded.length && index < count && count <= MAX_PIECES;
  return isSound ? padded.subarray(0, length) : undefined;
}

export function placeOf(piece: Buffer): { readonly index: number; readonly count: number } {
  return { index: piece.readUInt16BE(2), count: piece.readUInt16BE(4) };
}

/** Always a copy: subscribers may write to their messages, and the pieces are still needed for repairs. */
export function join(pieces: readonly Buffer[]): Whole | undefined {
  const whole = Buffer.concat(pieces.map((piece) => piece.subarray(HEAD_BYTES)));
  if (whole.length <= AT.body) return undefined;
  return {
    originId: whole.toString('hex', 0, AT.age),
    ageMs: Math.min(whole.readUInt8(AT.age), MAX_AGE_MS),
    signature: whole.subarray(AT.signature, AT.body),
    body: whole.subarray(AT.body),
  };
}
