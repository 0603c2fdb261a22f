// A link's byte stream is a series of chunks: a 4-byte header, then part of a frame. Frames of the two lanes
// interleave chunk by chunk, so that a large message never holds up gossip.
import { asBuffer, MalformedError } from './codec.js';

export type Lane = 'control' | 'data';

export const MAX_FRAME_BYTES = 4 * 1024 * 1024;
export const MAX_CHUNK_BYTES = 64 * 1024;

const HEADER_BYTES = 4;
const DATA_FLAG = 1;
const LAST_FLAG = 2;

/** The header and the bytes of the chunk of `frame` that starts at `offset`. */
export function chunkAt(lane: Lane, frame: Uint8Array, offset: number): [header: Uint8Array, part: Uint8Array] {
  const part = frame.subarray(offset, offset + MAX_CHUNK_BYTES);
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

/** Puts frames together again, however the network has cut the stream. */
export class FrameReader {
  /** Bytes of the data lane so far, which is what credit is counted in. */
  dataBytes = 0;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  /** The chunk being read, once it has turned out to span reads. */
  #chunk: Buffer | undefined;
  #chunkBytes = 0;
  readonly #unfinished: Record<Lane, Buffer[]> = { control: [], data: [] };

  *read(bytes: Uint8Array): Generator<Buffer> {
    const input = asBuffer(bytes);
    let at = 0;
    while (at < input.length) {
      while (this.#headerBytes < HEADER_BYTES && at < input.length) {
        this.#header[this.#headerBytes++] = input[at++] as number;
      }
      if (this.#headerBytes < HEADER_BYTES) return;
      const flags = this.#header[0] as number;
      const length = this.#header.readUIntBE(1, 3);
      const lane = flags & DATA_FLAG ? 'data' : 'control';
      this.#checkHeader(flags, length, lane);

      const part = input.subarray(at, at + length - this.#chunkBytes);
      at += part.length;
      const chunk = part.length === length && !this.#chunk ? part : this.#gather(part, length);
      if (!chunk) return;
      this.#headerBytes = 0;
      if (lane === 'data') this.dataBytes += length;

      const earlier = this.#unfinished[lane];
      if (!(flags & LAST_FLAG)) earlier.push(chunk);
      else yield earlier.length === 0 ? chunk : Buffer.concat([...earlier.splice(0), chunk]);
    }
  }

  #checkHeader(flags: number, length: number, lane: Lane): void {
    const fits = flags & LAST_FLAG ? length > 0 && length <= MAX_CHUNK_BYTES : length === MAX_CHUNK_BYTES;
    if (flags > (DATA_FLAG | LAST_FLAG) || !fits) throw new MalformedError('not a chunk header');
    if (this.#unfinished[lane].length * MAX_CHUNK_BYTES + length > MAX_FRAME_BYTES) {
      throw new MalformedError(`a frame takes at most ${MAX_FRAME_BYTES} bytes`);
    }
  }

  #gather(part: Buffer, length: number): Buffer | undefined {
    const chunk = this.#chunk ?? Buffer.allocUnsafe(length);
    this.#chunkBytes += part.copy(chunk, this.#chunkBytes);
    this.#chunk = this.#chunkBytes < length ? chunk : undefined;
    if (this.#chunk) return undefined;
    this.#chunkBytes = 0;
    return chunk;
  }
}
