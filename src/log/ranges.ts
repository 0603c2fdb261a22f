import * as v from 'valibot';
import type { Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';

export type Range = readonly [from: number, to: number];

/** Indexes of a stream's messages: ascending, and with room between them. */
export type Ranges = readonly Range[];

export const MAX_RANGES = 256;

export const RANGES: Shape<Ranges> = shapes.list(v.tuple([shapes.natural, shapes.natural]), MAX_RANGES);

export function including(ranges: Ranges, [from, to]: Range): Ranges {
  const touching = ranges.filter((range) => range[1] >= from && range[0] <= to);
  const joined: Range = [Math.min(from, touching[0]?.[0] ?? from), Math.max(to, touching.at(-1)?.[1] ?? to)];
  return [...ranges.filter((range) => range[1] < from), joined, ...ranges.filter((range) => range[0] > to)];
}

export function excluding(ranges: Ranges, [from, to]: Range): Ranges {
  return ranges
    .flatMap(([low, high]): Range[] => [
      [low, Math.min(high, from)],
      [Math.max(low, to), high],
    ])
    .filter(([low, high]) => low < high);
}

/** The first index from `index` on that the ranges hold. */
export function firstFrom(ranges: Ranges, index: number): number | undefined {
  const range = ranges.find(([, to]) => to > index);
  return range && Math.max(range[0], index);
}
