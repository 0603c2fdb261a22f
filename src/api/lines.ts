export const NEWLINE = 0x0a;

/** Of a line in the body of a request that stays open. Small, because every client may hold an unfinished one. */
export const MAX_REQUEST_LINE_BYTES = 64 * 1024;

export function fitsInLine(json: string): boolean {
  return Buffer.byteLength(json) <= MAX_REQUEST_LINE_BYTES;
}

/**
 * Yields the lines that each chunk completes, without their newlines, and a last one that has none.
 * A line of more than `maxBytes` is never held: `tooLong` makes the error that is thrown in its place.
 */
export async function* splitLines(
  source: AsyncIterable<Buffer>,
  maxBytes: number,
  tooLong: () => Error,
): AsyncGenerator<Buffer[]> {
  let unfinished: Buffer[] = [];
  let unfinishedBytes = 0;
  for await (const chunk of source) {
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      if (unfinishedBytes + end - start > maxBytes) break;
      const tail = chunk.subarray(start, end);
      lines.push(unfinishedBytes === 0 ? tail : Buffer.concat([...unfinished, tail]));
      unfinished = [];
      unfinishedBytes = 0;
      start = end + 1;
    }
    if (lines.length > 0) yield lines;
    unfinished.push(chunk.subarray(start));
    unfinishedBytes += chunk.length - start;
    if (unfinishedBytes > maxBytes) throw tooLong();
  }
  if (unfinishedBytes > 0) yield [Buffer.concat(unfinished)];
}
