import { createCipheriv, createHash } from 'node:crypto';

export const MiB = 1024 * 1024;

/** Bytes in which any loss, repeat or change of order would show. */
export const noise = (length, seed = 0) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));

export const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Reads a stream, and keeps count. `done` gives the hash at a clean end, and the error at any other. */
export function drain(stream) {
  const hash = createHash('sha256');
  const reading = { bytes: 0 };
  const read = async () => {
    for await (const chunk of stream) {
      hash.update(chunk);
      reading.bytes += chunk.length;
    }
    return hash.digest('hex');
  };
  return Object.assign(reading, { done: read().catch((error) => error) });
}

/** Writes as fast as the stream allows, and keeps count. */
export function pour(stream, bytes) {
  const writing = { bytes: 0 };
  const next = (error) => {
    if (error) return;
    const part = bytes.subarray(writing.bytes, writing.bytes + 50_000);
    writing.bytes += part.length;
    if (part.length > 0) stream.write(part, next);
    else stream.end();
  };
  next();
  return writing;
}

/** Gives the error that a connection has closed with, or null. */
export const closing = (connection) =>
  new Promise((resolve) => (connection.closed ? resolve() : connection.on('close', resolve))).then(
    () => connection.errored,
  );

/** Both ends of a new connection. */
export async function openPair(caller, callee, port = 'p') {
  let take = (_) => {};
  const accepted = new Promise((resolve) => {
    take = resolve;
  });
  const binding = await callee.bind(port, { onConnection: take });
  const pair = [await caller.connect(callee.path, port), await accepted];
  await binding.close();
  return pair;
}
