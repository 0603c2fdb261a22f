/** Reads in place: a view for each message would cost more than its delivery. */
export function numberOf(data: Uint8Array): number {
  return Buffer.prototype.readUInt32LE.call(data, 0);
}
