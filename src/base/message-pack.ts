export const MAX_DEPTH = 32;
/** An empty map is one byte on the wire and some sixty in memory, so size alone is too weak a bound. */
const MAX_VALUES = 1 << 20;

/**
 * Walks MessagePack without building anything, to refuse depth, bulk and extension types before decoding. `onLongText`
 * is told where each text with a length field has its tag, and where its bytes start and end.
 */
export function checkStructure(bytes: Buffer, onLongText?: (tagAt: number, start: number, end: number) => void): void {
  const awaited: number[] = [];
  let siblings = 1;
  let values = 0;
  let at = 0;
  const length = (width: number): number => {
    at += width;
    return bytes.readUIntBE(at - width, width);
  };
  while (siblings > 0) {
    const tagAt = at;
    const tag = length(1);
    let children = 0;
    let skip = 0;
    if (tag < 0x80 || tag >= 0xe0 || tag === 0xc0 || tag === 0xc2 || tag === 0xc3) skip = 0;
    else if (tag < 0x90) children = 2 * (tag - 0x80);
    else if (tag < 0xa0) children = tag - 0x90;
    else if (tag < 0xc0) skip = tag - 0xa0;
    else if (tag >= 0xc4 && tag <= 0xc6) skip = length(1 << (tag - 0xc4));
    else if (tag >= 0xca && tag <= 0xd3) skip = 1 << (tag & 3);
    else if (tag >= 0xd9 && tag <= 0xdb) skip = length(1 << (tag - 0xd9));
    else if (tag === 0xdc || tag === 0xdd) children = length(2 << (tag - 0xdc));
    else if (tag === 0xde || tag === 0xdf) children = 2 * length(2 << (tag - 0xde));
    else throw new Error('extension types are not accepted');
    if (tag >= 0xd9 && tag <= 0xdb) onLongText?.(tagAt, at, at + skip);
    at += skip;
    values += children;
    if (values > MAX_VALUES) throw new Error(`more than ${MAX_VALUES} values`);
    siblings--;
    if (children > 0) {
      if (awaited.push(siblings) > MAX_DEPTH) throw new Error(`nested more than ${MAX_DEPTH} levels deep`);
      siblings = children;
    }
    while (siblings === 0 && awaited.length > 0) siblings = awaited.pop() ?? 0;
  }
  if (at !== bytes.length) throw new Error('the data does not have the length that it declares');
}
