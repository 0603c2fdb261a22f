import { pack, unpack } from 'msgpackr';
import { decodeSummary, encodeSummary, mergeSummaries, summarize } from '../../src/sql/index.js';

export const row = (attributes) => new Map(Object.entries(attributes));

export const overTheWire = (plain) => unpack(pack(plain));

export const sent = (summary) => decodeSummary(overTheWire(encodeSummary(summary)));

export const summaryOf = (hosts, opaque = []) =>
  sent(mergeSummaries(hosts.map((host) => summarize(row(host), new Set(opaque)))));

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Merges the items in a random order and grouping. */
export function mergeAsTree(random, items, merge) {
  if (items.length <= 1) return merge(items);
  const groups = times(2 + Math.floor(random() * 3), () => []);
  for (const item of items) groups[Math.floor(random() * groups.length)].push(item);
  return merge(groups.map((group) => mergeAsTree(random, group, merge)));
}

/** Every way to replace one part of a plain value. */
export function* mutationsOf(plain, replacements) {
  yield* replacements;
  if (!Array.isArray(plain)) return;
  yield [...plain, ...plain];
  for (const [i, part] of plain.entries()) {
    yield plain.toSpliced(i, 1);
    for (const mutated of mutationsOf(part, replacements)) yield plain.with(i, mutated);
  }
}

export const ODD_VALUES = [
  ...[null, undefined, true, 0, -1, 0.5, 2 ** 53, 1e308, Number.NaN, Number.POSITIVE_INFINITY, 1n],
  ...['', 'zz', '-', 'f'.repeat(550), 'x'.repeat(70_000), Uint8Array.of(), Uint8Array.of(0xbc, 9)],
  ...[[], [null], [[[]]], {}, { length: 1 }, new Map(), Array.from({ length: 20_000 }).reduce((inner) => [inner], [])],
];

export function errorOf(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}
