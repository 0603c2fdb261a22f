// A link's byte stream is a series of chunks: a 4-byte header, then part of a frame. Frames of the two lanes
// interleave chunk by chunk, so that a large message never holds up gossip.
import { asBuffer, MalformedError } from './codec.js';

export type Lane = 'control' | 'data';

export const MAX_FRAME_BYTES = 4 * 1024 * 1024;
export const MAX_CHUNK_BYTES = 64 * 1024;
/** Of any chunk but a frame's last. */
export const MIN_CHUNK_BYTES = 4096;

const HEADER_BYTES = 4;
const DATA_FLAG = 1;
const LAST_FLAG = 2;
/** A stream that arrives byte by byte must not cost an object for each. */
const MAX_PIECES = 4096;

/** The header and the bytes of the chunk of `frame` that starts at `offset`. */
export function chunkAt(
  lane: Lane,
  frame: Uint8Array,
  offset: number,
  maxBytes: number = MAX_CHUNK_BYTES,
): [header: Uint8Array, part: Uint8Array] {
  const part = frame.subarray(offset, offset + Math.min(maxBytes, MAX_CHUNK_BYTES));
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header[0] = (lane === 'data' ? DATA_FLAG : 0) | (offset + part.length === frame.length ? LAST_FLAG : 0);
  header.writeUIntBE(part.length, 1, 3);
  return [header, part];
}

export function chunksOf(lane: Lane, frame: Uint8Array): Uint8Array[] {
  const parts: Uint8Array[] = [];
  for (let offset = 0; offset < frame.length; offset += MAX_CHUNK_BYTES) parts.push(...chunkAt(lane, frame, offset));
  return parts;
}

/** What has arrived of a lane's current frame. The pieces are views, and are copied once, when the frame is whole. */
interface Unfinished {
  pieces: Buffer[];
  /** Counting all of the chunk that is being read. */
  bytes: number;
}

/** Puts frames together again, however the network has cut the stream. */
export class FrameReader {
  /** Bytes of the data lane so far, which is what credit is counted in. */
  dataBytes = 0;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  /** What the current chunk still lacks. Between chunks it is 0. */
  #dueBytes = 0;
  readonly #unfinished: Record<Lane, Unfinished> = {
    control: { pieces: [], bytes: 0 },
    data: { pieces: [], bytes: 0 },
  };

  *read(bytes: Uint8Array): Generator<Buffer> {
    const input = asBuffer(bytes);
    for (let at = 0; at < input.length; ) {
      if (this.#dueBytes === 0) {
        this.#header[this.#headerBytes++] = input[at++] as number;
        if (this.#headerBytes === HEADER_BYTES) this.#beginChunk();
        continue;
      }
      const piece = input.subarray(at, at + this.#dueBytes);
      at += piece.length;
      const frame = this.#add(piece);
      if (frame) yield frame;
    }
  }

  get #flags(): number {
    return this.#header[0] as number;
  }

  get #frame(): Unfinished {
    return this.#unfinished[this.#flags & DATA_FLAG ? 'data' : 'control'];
  }

  #beginChunk(): void {
    const length = this.#header.readUIntBE(1, 3);
    const fits = length >= (this.#flags & LAST_FLAG ? 1 : MIN_CHUNK_BYTES) && length <= MAX_CHUNK_BYTES;
    if (this.#flags > (DATA_FLAG | LAST_FLAG) || !fits) throw new MalformedError('not a chunk header');
    this.#frame.bytes += length;
    if (this.#frame.bytes > MAX_FRAME_BYTES) throw new MalformedError(`a frame takes at most ${MAX_FRAME_BYTES} bytes`);
    this.#dueBytes = length;
    this.#headerBytes = 0;
  }

  /** Returns the frame if `piece` completes it. */
  #add(piece: Buffer): Buffer | undefined {
    const frame = this.#frame;
    if (this.#flags & DATA_FLAG) this.dataBytes += piece.length;
    this.#dueBytes -= piece.length;
    if (frame.pieces.push(piece) >= MAX_PIECES) frame.pieces = [Buffer.concat(frame.pieces)];
    if (this.#dueBytes > 0 || !(this.#flags & LAST_FLAG)) return undefined;
    frame.bytes = 0;
    return frame.pieces.length === 1 ? frame.pieces.pop() : Buffer.concat(frame.pieces.splice(0));
  }
}
