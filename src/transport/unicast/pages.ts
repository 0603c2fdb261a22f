export const PAGE_BYTES = 32 * 1024;

/** A stretch of a byte stream, by offset. It is copied into pages, so that many small writes cost no more than one large. */
export class Pages {
  /** The offset after the last byte. */
  end = 0;
  readonly #pages: Buffer[] = [];
  #start = 0;

  append(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const at = this.end % PAGE_BYTES;
      if (at === 0) this.#pages.push(Buffer.alloc(PAGE_BYTES));
      const part = bytes.subarray(done, done + PAGE_BYTES - at);
      this.#pages.at(-1)?.set(part, at);
      done += part.length;
      this.end += part.length;
    }
  }

  /** From `offset` to the end of its page at most. What is returned never changes. */
  read(offset: number): Buffer {
    const page = this.#pages[Math.floor((offset - this.#start) / PAGE_BYTES)];
    const at = offset % PAGE_BYTES;
    return page?.subarray(at, at + this.end - offset) ?? Buffer.alloc(0);
  }

  /** Nothing before `offset` will be read again. */
  release(offset: number): void {
    for (; this.#start + PAGE_BYTES <= Math.min(offset, this.end); this.#start += PAGE_BYTES) this.#pages.shift();
  }
}
