import { createHash } from 'node:crypto';

/** Uniform in [0, 1). */
export type Random = () => number;

/**
 * The sfc32 generator. Each purpose has a stream of its own, so that one more draw by a test or by one host
 * changes nobody else's luck.
 */
export function seededRandom(seed: number, purpose: string): Random {
  const state = createHash('sha256').update(`${seed} ${purpose}`).digest();
  let a = state.readInt32LE(0);
  let b = state.readInt32LE(4);
  let c = state.readInt32LE(8);
  let counter = state.readInt32LE(12);
  return () => {
    const result = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  };
}
