// In a batch, and on the way to a client, each message follows its length.
export const LENGTH_BYTES = 4;

/** `readUInt32BE` without its checks, which take as long as the rest of a small message's delivery. */
export function lengthAt(bytes: Uint8Array, at: number): number {
  const low = ((bytes[at + 1] as number) << 16) | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
  return (bytes[at] as number) * 2 ** 24 + low;
}

export function framed(message: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(LENGTH_BYTES + message.length);
  bytes.writeUInt32BE(message.length);
  bytes.set(message, LENGTH_BYTES);
  return bytes;
}
