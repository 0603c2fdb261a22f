const FULL_BYTES = 16 * 1024;

/** What is printed in one turn of the event loop leaves in one write, which costs more than a short message does. */
export class OutputBatch {
  #parts: Uint8Array[] = [];
  #bytes = 0;

  add(part: Uint8Array): void {
    if (this.#parts.length === 0) process.nextTick(() => this.flush());
    this.#parts.push(part);
    this.#bytes += part.length;
    if (this.#bytes >= FULL_BYTES) this.flush();
  }

  flush(): void {
    if (this.#parts.length > 0) process.stdout.write(Buffer.concat(this.#parts));
    this.#parts = [];
    this.#bytes = 0;
  }
}
