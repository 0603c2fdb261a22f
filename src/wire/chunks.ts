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

/** Takes the next chunk off the front of what is left of a frame, and adds its header and its parts to `output`. Returns its size. */
export function cutChunk(lane: Lane, rest: Uint8Array[], maxBytes: number, output: Uint8Array[]): number {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  const mostBytes = Math.min(maxBytes, MAX_CHUNK_BYTES);
  let bytes = 0;
  output.push(header);
  while (rest.length > 0 && bytes < mostBytes) {
    let part = rest.shift() as Uint8Array;
    if (part.length > mostBytes - bytes) {
      rest.unshift(part.subarray(mostBytes - bytes));
      part = part.subarray(0, mostBytes - bytes);
    }
    output.push(part);
    bytes += part.length;
  }
  header[0] = (lane === 'data' ? DATA_FLAG : 0) | (rest.length === 0 ? LAST_FLAG : 0);
  header.writeUIntBE(bytes, 1, 3);
  return bytes;
}

export function chunksOf(lane: Lane, frame: Uint8Array): Uint8Array[] {
  const output: Uint8Array[] = [];
  for (const rest = [frame]; rest.length > 0; ) cutChunk(lane, rest, MAX_CHUNK_BYTES, output);
  return output;
}

/** What has arrived of a lane's current frame. The pieces are views, and are copied once, when the frame is whole. */
interface Unfinished {
  pieces: Buffer[];
  bytes: number;
}

/** Puts frames together again, however the network has cut the stream. */
export class FrameReader {
  /** Bytes of the data lane so far, which is what credit is counted in. */
  dataBytes = 0;
  #flags = 0;
  /** What the header has said of the chunk's length so far. */
  #length = 0;
  #headerBytes = 0;
  /** What the current chunk still lacks. Between chunks it is 0. */
  #dueBytes = 0;
  /** Undefined between frames, most of which come in one piece. */
  #unfinished: { [L in Lane]?: Unfinished | undefined } | undefined;

  *read(bytes: Uint8Array): Generator<Buffer> {
    const input = asBuffer(bytes);
    for (let at = 0; at < input.length; ) {
      if (this.#dueBytes === 0) {
        const byte = input[at++] as number;
        if (this.#headerBytes++ === 0) this.#flags = byte;
        else this.#length = 256 * this.#length + byte;
        if (this.#headerBytes === HEADER_BYTES) this.#beginChunk();
        continue;
      }
      const piece = input.subarray(at, at + this.#dueBytes);
      at += piece.length;
      const frame = this.#add(piece);
      if (frame) yield frame;
    }
  }

  get #lane(): Lane {
    return this.#flags & DATA_FLAG ? 'data' : 'control';
  }

  #beginChunk(): void {
    const length = this.#length;
    const fits = length >= (this.#flags & LAST_FLAG ? 1 : MIN_CHUNK_BYTES) && length <= MAX_CHUNK_BYTES;
    if (this.#flags > (DATA_FLAG | LAST_FLAG) || !fits) throw new MalformedError('not a chunk header');
    if ((this.#unfinished?.[this.#lane]?.bytes ?? 0) + length > MAX_FRAME_BYTES) {
      throw new MalformedError(`a frame takes at most ${MAX_FRAME_BYTES} bytes`);
    }
    this.#dueBytes = length;
    this.#headerBytes = 0;
    this.#length = 0;
  }

  /** Returns the frame if `piece` completes it. */
  #add(piece: Buffer): Buffer | undefined {
    const lane = this.#lane;
    if (lane === 'data') this.dataBytes += piece.length;
    this.#dueBytes -= piece.length;
    const isLast = this.#dueBytes === 0 && this.#flags & LAST_FLAG;
    if (isLast && !this.#unfinished?.[lane]) return piece;
    this.#unfinished ??= {};
    const frame = this.#unfinished[lane] ?? { pieces: [], bytes: 0 };
    this.#unfinished[lane] = frame;
    frame.bytes += piece.length;
    if (frame.pieces.push(piece) >= MAX_PIECES) frame.pieces = [Buffer.concat(frame.pieces)];
    if (!isLast) return undefined;
    const whole = Buffer.concat(frame.pieces);
    // An array that has grown old would keep the pieces alive until the next full collection.
    frame.pieces.length = 0;
    this.#unfinished[lane] = undefined;
    if (!this.#unfinished.control && !this.#unfinished.data) this.#unfinished = undefined;
    return whole;
  }
}
