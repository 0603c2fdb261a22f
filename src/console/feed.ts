import type { ServerResponse } from 'node:http';
import { toJson } from '../api/json.js';

const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

/** A reply that stays open, with a line of JSON for each event. */
export class Feed<Event> {
  readonly ended: Promise<void>;
  readonly #response: ServerResponse;

  constructor(response: ServerResponse) {
    this.#response = response;
    this.ended = response.destroyed ? Promise.resolve() : new Promise((resolve) => response.once('close', resolve));
  }

  /** A page that has stopped reading is cut off, and starts afresh when it wakes. */
  send(event: Event): void {
    const response = this.#response;
    if (response.destroyed || response.writableEnded) return;
    if (!response.headersSent) response.writeHead(200, { 'content-type': 'application/x-ndjson' });
    if (response.writableLength > MAX_UNREAD_BYTES) response.destroy();
    else response.write(`${toJson(event)}\n`);
  }
}
