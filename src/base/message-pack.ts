export const MAX_DEPTH = 32;
/** An empty map is one byte on the wire and some sixty in memory, so size alone is too weak a bound. */
const MAX_VALUES = 1 << 20;

const TEXT_32 = 0xdb;
const MARK = Buffer.from('\ufeff');
/** msgpackr takes a byte-order mark off the front of any longer text, unless its native decoder has been loaded. */
const MAX_INTACT_BYTES = 64;
const MARKED_TEXT = Buffer.concat([
  Buffer.of(0xd9, MARK.length + MAX_INTACT_BYTES),
  MARK,
  Buffer.alloc(MAX_INTACT_BYTES),
]);

interface Unpacker {
  unpack(bytes: Buffer): unknown;
}

/** Throws unless the bytes are safe to unpack. A text that would lose its byte-order mark is given a second one. */
export function unpackChecked(unpacker: Unpacker, bytes: Buffer): unknown {
  const parts: Buffer[] = [];
  let copied = 0;
  checkStructure(bytes, (tagAt, start, length) => {
    if (bytes[start] !== MARK[0] || !MARK.equals(bytes.subarray(start, start + MARK.length))) return;
    const head = Buffer.of(TEXT_32, 0, 0, 0, 0, ...MARK);
    head.writeUInt32BE(MARK.length + length, 1);
    parts.push(bytes.subarray(copied, tagAt), head);
    copied = start;
  });
  const isIntact = parts.length === 0 || String(unpacker.unpack(MARKED_TEXT)).length > MAX_INTACT_BYTES;
  return unpacker.unpack(isIntact ? bytes : Buffer.concat([...parts, bytes.subarray(copied)]));
}

/** Walks MessagePack without building anything, to refuse depth, bulk and extension types before decoding. */
function checkStructure(bytes: Buffer, onLongText: (tagAt: number, start: number, length: number) => void): void {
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
    if (tag >= 0xd9 && tag <= TEXT_32 && skip > MAX_INTACT_BYTES) onLongText(tagAt, at, skip);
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
