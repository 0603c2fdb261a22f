import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

/** Text travels as UTF-8. */
export type Payload = string | Uint8Array;

/** The size of a message that may be sent. Throws for any other. */
export function payloadBytes(message: Payload): number {
  if (typeof message !== 'string' && !(message instanceof Uint8Array)) {
    throw new UsageError('a message is text or bytes; for an object, send JSON.stringify(object)');
  }
  const bytes = typeof message === 'string' ? Buffer.byteLength(message) : message.length;
  if (bytes > LIMITS.messageBytes) {
    throw new LimitError(`a message takes at most 1 MiB, and this one takes ${bytes} bytes`);
  }
  return bytes;
}

/** A copy, since the message may wait and the caller may reuse its buffer. */
export function toBytes(message: Payload): Uint8Array {
  payloadBytes(message);
  return Buffer.from(message);
}
