// What an agent and its clients have in common in `bind` and `sendDatagram`.
import { LimitError, UsageError } from '../base/errors.js';
import { type Payload, toBytes } from '../cast/payload.js';
import type { Conduit } from '../transport/unicast/pipe.js';
import type { Listener } from '../transport/unicast/ports.js';
import { MAX_DATAGRAM_BYTES } from '../transport/unicast/protocol.js';
import { asBuffer } from '../wire/codec.js';
import { checkOptions } from './calls.js';
import { DuplexConnection } from './connection.js';
import type { BindOptions } from './types/unicast.js';

/** `onFailure` is told of what the program's functions throw. */
export function listenerOf(port: string, options: BindOptions, onFailure: (error: unknown) => void): Listener {
  checkOptions(options, ['onConnection', 'onDatagram']);
  const { onConnection, onDatagram } = options;
  const given = [onConnection, onDatagram].filter((callback) => callback !== undefined);
  if (given.length === 0 || given.some((callback) => typeof callback !== 'function')) {
    throw new UsageError('a port is bound with a function as onConnection, onDatagram or both');
  }
  const connection = (from: string, conduit: Conduit): boolean => {
    const opened = new DuplexConnection(from, port, conduit);
    attempt(() => onConnection?.(opened)).catch((error) => {
      if (error !== opened.errored) onFailure(error);
      opened.destroy();
    });
    return true;
  };
  const datagram = (from: string, data: Uint8Array): boolean => {
    attempt(() => onDatagram?.({ from, port, data, text: () => asBuffer(data).toString() })).catch(onFailure);
    return true;
  };
  return { connection: onConnection && connection, datagram: onDatagram && datagram };
}

export function datagramBytes(message: Payload): Uint8Array {
  const bytes = toBytes(message);
  if (bytes.length <= MAX_DATAGRAM_BYTES) return bytes;
  throw new LimitError(`a datagram takes at most 64 KiB, and this one takes ${bytes.length} bytes`);
}

async function attempt(work: () => unknown): Promise<void> {
  await work();
}
