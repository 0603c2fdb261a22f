import hashing from 'bloom-filters/dist/hashing/hashing.js';

/** The bit that a text sets in a filter of full width. Hashing takes microseconds, so keep it. */
export type BloomKey = number;

/** A filter of width w has 2^w bits. This constant, the seed and the encoding are wire format. */
const FULL_WIDTH = 28;
const SEED = 0x5e1ec7;
/** The first byte of an encoded filter is this plus its width. */
const TAG = 0xa0;
const MAX_HEADER_BYTES = 4;
/** Zeros after the end, so that a word can be read or written at any bit. */
const PADDING_BYTES = 5;
const DEFAULT_BUDGET_BYTES = 64 * 1024;
const MAX_BUDGET_BYTES = 256 * 1024;

// The module is CommonJS: Node.js hands over its `exports`, while bundlers and test runners unwrap the default.
const Hashing = hashing.default ?? hashing;
const hasher = new Hashing();

export function bloomKey(text: string): BloomKey {
  return hasher.hashAsInt(text, SEED) >>> (32 - FULL_WIDTH);
}

export function isBloomKey(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < 2 ** FULL_WIDTH;
}

/**
 * An immutable Bloom filter that grows with its contents.
 *
 * It starts with 2^28 bits and is held, and sent, as the positions of those that are set: Rice-coded gaps, two to four
 * bytes a key. Sent that way, one hash function gives the fewest false positives for a given size. Only a filter
 * that outgrows its budget is folded, by merging neighbouring bits, so the union of small filters loses nothing.
 * Under one budget the result depends on the keys alone, not on the order or grouping of unions.
 */
export class BloomFilter {
  readonly #width: number;
  /** Ascending and distinct. */
  readonly #positions: Uint32Array;
  #encoded: Uint8Array | undefined;

  private constructor(width: number, positions: Uint32Array, encoded?: Uint8Array) {
    this.#width = width;
    this.#positions = positions;
    this.#encoded = encoded;
  }

  static of(keys: Iterable<BloomKey>, budgetBytes: number = DEFAULT_BUDGET_BYTES): BloomFilter {
    return new BloomFilter(FULL_WIDTH, fold(Uint32Array.from(keys).sort(), 0)).#within(budgetBytes);
  }

  /** Has every key. */
  static full(): BloomFilter {
    return new BloomFilter(0, Uint32Array.of(0));
  }

  static union(filters: Iterable<BloomFilter>, budgetBytes: number = DEFAULT_BUDGET_BYTES): BloomFilter {
    const all = [...filters];
    if (all.length <= 1) return all[0] ? all[0].#within(budgetBytes) : BloomFilter.of([]);
    // By halves, so that no intermediate result is much larger than the budget.
    const a = BloomFilter.union(all.slice(0, all.length >> 1), budgetBytes);
    const b = BloomFilter.union(all.slice(all.length >> 1), budgetBytes);
    const width = Math.min(a.#width, b.#width);
    return new BloomFilter(width, merge(a.#foldedTo(width), b.#foldedTo(width))).#within(budgetBytes);
  }

  /** Accepts exactly what `encode` can produce. The filter keeps `bytes`, which must not change. */
  static decode(bytes: Uint8Array): BloomFilter | undefined {
    const width = (bytes[0] ?? 0) - TAG;
    if (width < 0 || width > FULL_WIDTH || bytes.length > MAX_BUDGET_BYTES) return undefined;
    const positions = readPositions(bytes, width);
    return positions && new BloomFilter(width, positions, bytes);
  }

  /** The caller must not change the result. */
  encode(): Uint8Array {
    this.#encoded ??= writePositions(this.#positions, this.#width);
    return this.#encoded;
  }

  has(key: BloomKey): boolean {
    const wanted = key >>> (FULL_WIDTH - this.#width);
    const positions = this.#positions;
    let low = 0;
    let high = positions.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const position = positions[middle] as number;
      if (position === wanted) return true;
      if (position < wanted) low = middle + 1;
      else high = middle;
    }
    return false;
  }

  get falsePositiveRate(): number {
    return this.#positions.length / 2 ** this.#width;
  }

  #foldedTo(width: number): Uint32Array {
    return width === this.#width ? this.#positions : fold(this.#positions, this.#width - width);
  }

  #within(budgetBytes: number): BloomFilter {
    const budget = Math.min(budgetBytes, MAX_BUDGET_BYTES);
    let width = this.#width;
    let positions = this.#positions;
    while (width > 0 && positions.length > 0 && mostBytes(positions.length, width) > budget) {
      positions = fold(positions, 1);
      width--;
    }
    return width === this.#width ? this : new BloomFilter(width, positions);
  }
}

const decoded = new WeakMap<Uint8Array, BloomFilter | undefined>();

/** As `BloomFilter.decode`, for bytes that never change. Routing and each query that looks at them share the work. */
export function filterIn(bytes: Uint8Array): BloomFilter | undefined {
  if (!decoded.has(bytes)) decoded.set(bytes, BloomFilter.decode(bytes));
  return decoded.get(bytes);
}

/** As `encode`, for bytes that `filterIn` is about to be asked for. */
export function bytesOf(filter: BloomFilter): Uint8Array {
  const bytes = filter.encode();
  decoded.set(bytes, filter);
  return bytes;
}

/** Halves the filter `times` times, and drops the repeats. */
function fold(positions: Uint32Array, times: number): Uint32Array {
  const folded = new Uint32Array(positions.length);
  let count = 0;
  for (let i = 0; i < positions.length; i++) {
    const position = (positions[i] as number) >>> times;
    if (count === 0 || position !== folded[count - 1]) folded[count++] = position;
  }
  return count === folded.length ? folded : folded.slice(0, count);
}

/** What is left of one when the other ends is copied whole. */
function merge(a: Uint32Array, b: Uint32Array): Uint32Array {
  const merged = new Uint32Array(a.length + b.length);
  let [i, j, count] = [0, 0, 0];
  while (i < a.length && j < b.length) {
    const position = Math.min(a[i] as number, b[j] as number);
    merged[count++] = position;
    if (a[i] === position) i++;
    if (b[j] === position) j++;
  }
  const rest = i < a.length ? a.subarray(i) : b.subarray(j);
  merged.set(rest, count);
  return count + rest.length === merged.length ? merged : merged.slice(0, count + rest.length);
}

/** How many low bits of each gap are written as they are. The rest is written in unary. */
function lowBitsFor(count: number, width: number): number {
  return Math.max(0, width - (32 - Math.clz32(Math.max(count, 1) - 1)));
}

/** Never shrinks as `count` grows, which is what makes folding independent of the order of unions. */
function mostBytes(count: number, width: number): number {
  const lowBits = lowBitsFor(count, width);
  return MAX_HEADER_BYTES + Math.ceil((count * (lowBits + 1) + 2 ** (width - lowBits)) / 8);
}

/** The tag, the count as a varint, then each gap: zeros for its high part, a one, and its low bits. */
function writePositions(positions: Uint32Array, width: number): Uint8Array {
  const bytes = new Uint8Array(mostBytes(positions.length, width) + PADDING_BYTES);
  let headerBytes = 0;
  bytes[headerBytes++] = TAG + width;
  let count = positions.length;
  for (; count >= 0x80; count >>>= 7) bytes[headerBytes++] = 0x80 | (count & 0x7f);
  bytes[headerBytes++] = count;

  const lowBits = lowBitsFor(positions.length, width);
  let at = headerBytes * 8;
  const view = new DataView(bytes.buffer);
  let next = 0;
  for (let i = 0; i < positions.length; i++) {
    const gap = (positions[i] as number) - next;
    next += gap + 1;
    at += gap >>> lowBits;
    putWord(view, at, (gap | (1 << lowBits)) << (31 - lowBits));
    at += 1 + lowBits;
  }
  return bytes.slice(0, Math.ceil(at / 8));
}

function readPositions(bytes: Uint8Array, width: number): Uint32Array | undefined {
  let count = 0;
  let headerBytes = 1;
  for (let more = true; more; headerBytes++) {
    const byte = bytes[headerBytes];
    if (byte === undefined || headerBytes === MAX_HEADER_BYTES || (byte === 0 && headerBytes > 1)) return undefined;
    count |= (byte & 0x7f) << (7 * (headerBytes - 1));
    more = byte >= 0x80;
  }

  const lowBits = lowBitsFor(count, width);
  const end = bytes.length * 8;
  let at = headerBytes * 8;
  if (count * (lowBits + 1) > end - at || (count === 0 && width !== FULL_WIDTH)) return undefined;
  const size = 2 ** width;
  const positions = new Uint32Array(count);
  const padded = new Uint8Array(bytes.length + PADDING_BYTES);
  padded.set(bytes);
  const view = new DataView(padded.buffer);
  let next = 0;
  for (let i = 0; i < count; i++) {
    const start = at;
    while (at < end && wordAt(view, at) === 0) at += 32;
    at += at < end ? Math.clz32(wordAt(view, at)) : 0;
    if (at + 1 + lowBits > end) return undefined;
    // The one and the low bits together, which spares a case for no low bits.
    const position = next + (at - start - 1) * (1 << lowBits) + (wordAt(view, at) >>> (31 - lowBits));
    if (position >= size) return undefined;
    positions[i] = position;
    next = position + 1;
    at += 1 + lowBits;
  }
  return end - at < 8 && wordAt(view, at) === 0 ? positions : undefined;
}

/** The 32 bits from bit `at` on. */
function wordAt(view: DataView, at: number): number {
  return (view.getInt32(at >>> 3) << (at & 7)) | (view.getUint8((at >>> 3) + 4) >>> (8 - (at & 7)));
}

/** Writes 32 bits from bit `at` on, where all are still zero. */
function putWord(view: DataView, at: number, word: number): void {
  view.setInt32(at >>> 3, (view.getUint8(at >>> 3) << 24) | (word >>> (at & 7)));
  view.setUint8((at >>> 3) + 4, word << (8 - (at & 7)));
}
