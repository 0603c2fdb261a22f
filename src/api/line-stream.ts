import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { errorToJson } from './errors.js';
import type { StreamLine } from './json.js';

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
    if (!this.started) this.#response.writeHead(200, { 'content-type': 'application/x-ndjson' });
    if (this.#pending === '') process.nextTick(() => this.#send());
    this.#pending += `${JSON.stringify(line)}\n`;
    if (this.#pending.length >= CHUNK_CHARS) this.#send();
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

  #send(): void {
    if (this.#pending !== '' && !this.#isOver) this.#response.write(this.#pending);
    this.#pending = '';
    if (this.#response.writableLength > MAX_BACKLOG_BYTES) this.#response.destroy();
  }
}
