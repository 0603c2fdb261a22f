const UTF_8 = new TextDecoder('utf-8', { fatal: true });

/** The text of a message in UTF-8, or in UTF-16 with a byte-order mark. Throws if it is neither. */
export function decodeText(bytes: Uint8Array): string {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  if (mark !== 0xfffe && mark !== 0xfeff) return UTF_8.decode(bytes);
  const units = Buffer.from(bytes.subarray(2));
  return (mark === 0xfeff ? units.swap16() : units).toString('utf16le');
}

/** Spaces, the zero halves of UTF-16, and byte-order marks. */
const LEADING_BYTES: ReadonlySet<number> = new Set([0x20, 0x09, 0x0a, 0x0d, 0x00, 0xef, 0xbb, 0xbf, 0xfe, 0xff]);

/** Tells formats apart without decoding anything. */
export function opensWith(bytes: Uint8Array, character: string): boolean {
  return bytes.find((byte) => !LEADING_BYTES.has(byte)) === character.charCodeAt(0);
}
