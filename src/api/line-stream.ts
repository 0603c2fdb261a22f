import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { errorToJson } from './errors.js';
import type { RunLine, StreamLine } from './json.js';

const CHUNK_CHARS = 64 * 1024;
/** Only lines that cannot wait for `drained`, which are gaps, can pile up this far. */
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
const LINGER_MS = 1000;

/** A reply of JSON lines. The lines of one turn of the event loop leave in one write. */
export class LineStream {
  readonly #response: ServerResponse;
  #pending = '';
  #isOver = false;

  constructor(response: ServerResponse) {
    this.#response = response;
  }

  get started(): boolean {
    return this.#response.headersSent;
  }

  /** Whether the client has fallen behind, so that the writer should wait for `drained`. */
  get congested(): boolean {
    return this.#response.writableNeedDrain;
  }

  get unreadBytes(): number {
    return this.#response.writableLength;
  }

  write(line: StreamLine): void {
    this.#add(`${JSON.stringify(line)}\n`);
  }

  /** A line that ends in a long `base64`, which is spared the copies that JSON and joining would make of it. */
  writeWithBytes(line: Omit<RunLine, 'base64'>, bytes: Buffer): void {
    const [head, base64] = [`${JSON.stringify(line).slice(0, -1)},"base64":"`, bytes.toString('base64')];
    if (base64.length < CHUNK_CHARS) return void this.#add(`${head}${base64}"}\n`);
    this.#add(head);
    this.#send();
    if (!this.#isOver) this.#response.write(base64, 'latin1');
    this.#add('"}\n');
  }

  async drained(signal: AbortSignal): Promise<void> {
    await once(this.#response, 'drain', { signal });
  }

  end(failure?: unknown): void {
    this.write(failure === undefined ? { type: 'end' } : { type: 'error', error: errorToJson(failure) });
    this.#send();
    this.#isOver = true;
    const response = this.#response;
    if (response.req.complete) return void response.end();
    // A client that is still writing would get EPIPE, and lose the last line unread. So it may hang up first.
    const linger = setTimeout(() => response.end(), LINGER_MS).unref();
    response.on('close', () => clearTimeout(linger));
  }

  #add(text: string): void {
    if (!this.started) this.#response.writeHead(200, { 'content-type': 'application/x-ndjson' });
    if (this.#pending === '') process.nextTick(() => this.#send());
    this.#pending += text;
    if (this.#pending.length >= CHUNK_CHARS) this.#send();
  }

  #send(): void {
    if (this.#pending !== '' && !this.#isOver) this.#response.write(this.#pending);
    this.#pending = '';
    if (this.#response.writableLength > MAX_BACKLOG_BYTES) this.#response.destroy();
  }
}
