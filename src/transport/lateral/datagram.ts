// What a sealed datagram holds. These are laid out by hand: every byte comes off the room for a message.
import { MAX_R } from './tuning.js';

/** With the ids of a full repair and the seal, that is the 1,472 bytes of an Ethernet frame's UDP payload. */
const MAX_PIECE_BYTES = 1308;
export const MAX_EXCEPTED = 64;
export const MAX_SKIPPERS = 16;

const KIND = { piece: 1, repair: 2, probe: 3 };
const ID_BYTES = 8;
const TAG_BYTES = 4;
const MAX_PLAIN_BYTES = 2 + MAX_R * ID_BYTES + MAX_PIECE_BYTES;
const SKIP_BYTES = 8;

/** Ricochet's data packet. */
export interface DataDatagram {
  readonly kind: 'piece';
  readonly id: number;
  readonly topic: string;
  /** The tags of subscribers of the topic that have not been sent this piece, and so have no use for its repairs. */
  readonly excepted: readonly number[];
  /** For hosts from which a filter has kept the messages just before this batch: how many. */
  readonly skipped: readonly (readonly [tag: number, count: number])[];
  readonly piece: Buffer;
}

/** What each piece of one batch is sent with. */
export type Label = Pick<DataDatagram, 'topic' | 'excepted' | 'skipped'>;

export interface RepairDatagram {
  readonly kind: 'repair';
  readonly ids: readonly number[];
  /** Of those pieces, the shorter ones padded with zeros. */
  readonly xor: Buffer;
}

export interface ProbeDatagram {
  readonly kind: 'probe';
  readonly round: number;
}

export type Datagram = DataDatagram | RepairDatagram | ProbeDatagram;

/** How large a piece fits beside the label. */
export function roomBeside({ topic, excepted, skipped }: Label): number {
  return Math.min(
    MAX_PIECE_BYTES,
    MAX_PLAIN_BYTES - pieceOffset(Buffer.byteLength(topic), excepted.length, skipped.length),
  );
}

export function encodeData({ id, topic, excepted, skipped, piece }: DataDatagram): Buffer {
  const topicBytes = Buffer.byteLength(topic);
  const bytes = Buffer.allocUnsafe(pieceOffset(topicBytes, excepted.length, skipped.length) + piece.length);
  let at = bytes.writeUInt8(KIND.piece);
  at = bytes.writeDoubleBE(id, at);
  at = bytes.writeUInt8(topicBytes, at);
  at = bytes.writeUInt8(excepted.length, at);
  at = bytes.writeUInt8(skipped.length, at);
  at += bytes.write(topic, at);
  for (const tag of excepted) at = bytes.writeUInt32BE(tag, at);
  for (const [tag, count] of skipped) at = bytes.writeUInt32BE(count, bytes.writeUInt32BE(tag, at));
  bytes.set(piece, at);
  return bytes;
}

export function encodeRepair(parts: readonly Pick<DataDatagram, 'id' | 'piece'>[]): Buffer {
  const longest = Math.max(...parts.map(({ piece }) => piece.length));
  const bytes = Buffer.allocUnsafe(2 + parts.length * ID_BYTES + longest);
  let at = bytes.writeUInt8(parts.length, bytes.writeUInt8(KIND.repair));
  for (const { id } of parts) at = bytes.writeDoubleBE(id, at);
  const xor = bytes.subarray(at).fill(0);
  for (const [index, { piece }] of parts.entries()) {
    if (index === 0) xor.set(piece);
    else xorInto(xor, piece);
  }
  return bytes;
}

/** As large as any, so that a path that drops large datagrams does not pass for open. */
export function encodeProbe(round: number): Buffer {
  const bytes = Buffer.alloc(MAX_PLAIN_BYTES);
  bytes.writeUIntBE(round, bytes.writeUInt8(KIND.probe), 6);
  return bytes;
}

/** Undefined for nonsense, and for a kind that a later release has added. */
export function decodeDatagram(bytes: Buffer): Datagram | undefined {
  if (bytes.length <= pieceOffset(0, 0) || bytes.length > MAX_PLAIN_BYTES) return undefined;
  if (bytes[0] === KIND.piece) return decodeData(bytes);
  if (bytes[0] === KIND.repair) return decodeRepair(bytes);
  return bytes[0] === KIND.probe ? { kind: 'probe', round: bytes.readUIntBE(1, 6) } : undefined;
}

/** `source` is no longer than `target`. */
export function xorInto(target: Uint8Array, source: Uint8Array): void {
  const [into, from] = [viewOf(target), viewOf(source)];
  let at = 0;
  for (const end = source.length - 3; at < end; at += 4) {
    into.setInt32(at, into.getInt32(at, true) ^ from.getInt32(at, true), true);
  }
  for (; at < source.length; at++) into.setUint8(at, into.getUint8(at) ^ from.getUint8(at));
}

function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}

function pieceOffset(topicBytes: number, excepted: number, skipped = 0): number {
  return 1 + ID_BYTES + 3 + topicBytes + excepted * TAG_BYTES + skipped * SKIP_BYTES;
}

function decodeData(bytes: Buffer): DataDatagram | undefined {
  const id = bytes.readDoubleBE(1);
  const [topicBytes, count] = [bytes.readUInt8(1 + ID_BYTES), bytes.readUInt8(2 + ID_BYTES)];
  const skippers = bytes.readUInt8(3 + ID_BYTES);
  const piece = bytes.subarray(pieceOffset(topicBytes, count, skippers));
  if (!isId(id) || piece.length === 0 || piece.length > MAX_PIECE_BYTES) return undefined;
  const topic = bytes.toString('utf8', pieceOffset(0, 0), pieceOffset(topicBytes, 0));
  const excepted: number[] = [];
  while (excepted.length < count) excepted.push(bytes.readUInt32BE(pieceOffset(topicBytes, excepted.length)));
  const skipped: [number, number][] = [];
  while (skipped.length < skippers) {
    const at = pieceOffset(topicBytes, count, skipped.length);
    skipped.push([bytes.readUInt32BE(at), bytes.readUInt32BE(at + TAG_BYTES)]);
  }
  return { kind: 'piece', id, topic, excepted, skipped, piece };
}

function decodeRepair(bytes: Buffer): RepairDatagram | undefined {
  const count = bytes.readUInt8(1);
  const xor = bytes.subarray(2 + count * ID_BYTES);
  if (count === 0 || count > MAX_R || xor.length === 0 || xor.length > MAX_PIECE_BYTES) return undefined;
  const ids: number[] = [];
  while (ids.length < count) {
    const id = bytes.readDoubleBE(2 + ids.length * ID_BYTES);
    if (!isId(id) || ids.includes(id)) return undefined;
    ids.push(id);
  }
  return { kind: 'repair', ids, xor };
}

function isId(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
