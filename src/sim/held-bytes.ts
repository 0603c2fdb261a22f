/**
 * Bytes that lie on a wire. V8 collects its whole heap for every 64 MiB of buffers that stay alive, which in
 * a large fleet would take most of the time. Strings are not counted so.
 */
export class HeldBytes {
  readonly #text: string;

  constructor(bytes: Buffer, start = 0, end: number = bytes.length) {
    this.#text = bytes.toString('latin1', start, end);
  }

  get length(): number {
    return this.#text.length;
  }

  toBuffer(): Buffer {
    return Buffer.from(this.#text, 'latin1');
  }
}
