import type { Cut, Ranges } from './ranges.js';

/** Equal sets have equal hashes, on every host. */
export function hashOfRanges(ranges: Ranges): number {
  let hash = 0;
  for (const { from, to } of ranges) {
    hash = mix(hashOfCut(hash, from), to.side);
    if (to.value !== from.value) hash = hashOfCut(hash, to);
  }
  return hash;
}

const bits = new DataView(new ArrayBuffer(8));

function hashOfCut(seed: number, { type, value, side }: Cut): number {
  let hash = mix(seed, type + side * 64);
  if (typeof value === 'string') {
    for (let i = 0; i < value.length; i++) hash = mix(hash, value.charCodeAt(i));
    return mix(hash, value.length);
  }
  if (value === undefined) return hash;
  bits.setFloat64(0, Number(value) + 0);
  return mix(mix(hash, bits.getInt32(0)), bits.getInt32(4));
}

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1) + 1;
  return product ^ (product >>> 15);
}
