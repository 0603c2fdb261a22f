import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import { BusyError, LimitError, messageOf, UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import { MINUTE_MS } from '../base/time.js';
import { MAX_REQUEST_LINE_BYTES, splitLines } from './lines.js';

/** Room for the largest message even when JSON spends six bytes on each of its own. */
const MAX_BODY_BYTES = 8 * 1024 * 1024;
const MAX_HELD_BYTES = 128 * 1024 * 1024;
/** A client that stalls for longer gives back its share of that. */
const MAX_BODY_MS = 5 * MINUTE_MS;

export interface Incoming {
  readonly given: Record<string, unknown>;
  /** The further lines of a body that stays open. */
  readonly later?: AsyncIterable<Record<string, unknown>>;
}

/** Reads the fields of requests, within one budget for all the bodies that are arriving. */
export class RequestReader {
  #heldBytes = 0;

  async read(request: IncomingMessage, query: string): Promise<Incoming> {
    return { given: withQuery(parseBody(await this.#readBody(request)), query) };
  }

  /** For a body that stays open: its first line has the fields. */
  async readFirstLine(request: IncomingMessage, query: string): Promise<Incoming> {
    const later = objectsIn(request);
    const { value = {} } = await later.next();
    return { given: withQuery(value, query), later };
  }

  async #readBody(request: IncomingMessage): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let bytes = 0;
    let refusal: Error | undefined;
    const deadline = setTimeout(() => request.destroy(), MAX_BODY_MS).unref();
    try {
      // A refused body is still read to its end: a client that is cut off while writing never sees the reason.
      for await (const chunk of request as AsyncIterable<Buffer>) {
        refusal ??= this.#refusalOf(bytes, chunk.length);
        if (refusal) continue;
        chunks.push(chunk);
        bytes += chunk.length;
        this.#heldBytes += chunk.length;
      }
    } finally {
      clearTimeout(deadline);
      this.#heldBytes -= bytes;
    }
    if (refusal) throw refusal;
    return Buffer.concat(chunks);
  }

  #refusalOf(bytes: number, more: number): Error | undefined {
    if (bytes + more > MAX_BODY_BYTES) return new LimitError('a request takes at most 8 MiB, and a message 1 MiB');
    if (this.#heldBytes + more > MAX_HELD_BYTES) return new BusyError('128 MiB of requests are arriving already');
    return undefined;
  }
}

/** Fields may stand in the query string, in a JSON body, or some in each. */
function withQuery(body: Record<string, unknown>, query: string): Record<string, unknown> {
  checkEscapes(query);
  const parameters = new URLSearchParams(query);
  const entries = [...new Set(parameters.keys())].map((name) => {
    if (Object.hasOwn(body, name)) throw new UsageError(`"${name}" is both in the query string and in the body`);
    const values = parameters.getAll(name);
    return [name, values.length === 1 ? values[0] : values];
  });
  return { ...body, ...Object.fromEntries(entries) };
}

/** URLSearchParams reads the `%db` of `LIKE '%db1'` as U+FFFD, which would quietly choose other hosts. */
function checkEscapes(query: string): void {
  try {
    decodeURIComponent(query);
  } catch {
    throw new UsageError('the query string is not percent-encoded UTF-8; write "%" as %25, or use a JSON body');
  }
}

async function* objectsIn(request: IncomingMessage): AsyncGenerator<Record<string, unknown>, undefined> {
  const tooLong = (): Error =>
    new LimitError('a line takes at most 64 KiB: post more to /v1/handle/reply or /v1/subscribe');
  // The connection has to outlive a bad line, to carry the refusal.
  const chunks = request.iterator({ destroyOnReturn: false });
  for await (const lines of splitLines(chunks, MAX_REQUEST_LINE_BYTES, tooLong)) {
    for (const line of lines) if (!isBlank(line)) yield parseBody(line);
  }
}

function isBlank(line: Buffer): boolean {
  return line.every((byte) => byte <= 0x20);
}

function parseBody(bytes: Buffer): Record<string, unknown> {
  if (!isUtf8(bytes)) throw new UsageError('the body is not UTF-8; give bytes as {"base64": "…"}');
  // Trimming also takes off a byte-order mark.
  const text = bytes.toString().trim();
  let body: unknown;
  try {
    body = text === '' ? {} : JSON.parse(text);
  } catch (error) {
    throw new UsageError(`the body is not JSON: ${messageOf(error)}`);
  }
  if (!isObject(body)) throw new UsageError('the body must be a JSON object');
  return body;
}
