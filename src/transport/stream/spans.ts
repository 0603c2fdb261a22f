import * as v from 'valibot';
import { LIMITS } from '../../base/limits.js';
import { firstPast } from '../../base/search.js';
import type { Shape } from '../../wire/codec.js';
import * as shapes from '../../wire/shapes.js';
import type { Vector } from './place.js';

/** The messages of one layer with an index from `from` up to, and not including, `to`. */
export type Span = readonly [layer: number, from: number, to: number];

export const MAX_SPANS = LIMITS.layers;

export const SPANS: Shape<readonly Span[]> = shapes.list(
  v.tuple([shapes.natural, shapes.natural, shapes.natural]),
  MAX_SPANS,
);

/** Only what the source has signed for exists, whatever another member says. */
export function clipped(spans: readonly Span[], vector: Vector): Span[] {
  return spans
    .map(([layer, from, to]): Span => [layer, from, Math.min(to, vector[layer] ?? 0)])
    .filter(([, from, to]) => from < to);
}

export function spansUpTo(vector: Vector): Span[] {
  return vector.flatMap((to, layer): Span[] => (to > 0 ? [[layer, 0, to]] : []));
}

/** A set of a stream's messages. */
export class SpanSet {
  readonly #maxRanges: number;
  /** By layer: ascending, and with room between them. */
  readonly #layers = new Map<number, [from: number, to: number][]>();

  /** Past `maxRanges` in a layer, its oldest range is forgotten. */
  constructor(maxRanges: number) {
    this.#maxRanges = maxRanges;
  }

  /** The highest range of each layer. */
  get latest(): Span[] {
    return [...this.#layers].map(([layer, ranges]) => [layer, ...(ranges.at(-1) as [number, number])]);
  }

  add([layer, from, to]: Span): void {
    const ranges = this.#layers.get(layer) ?? [];
    this.#layers.set(layer, ranges);
    const first = firstPast(ranges, (range) => range[1] >= from);
    const end = firstPast(ranges, (range) => range[0] > to, first);
    const [low, high] = end > first ? [ranges[first]?.[0] ?? from, ranges[end - 1]?.[1] ?? to] : [from, to];
    ranges.splice(first, end - first, [Math.min(from, low), Math.max(to, high)]);
    if (ranges.length > this.#maxRanges) ranges.shift();
  }

  has([layer, from, to]: Span): boolean {
    const ranges = this.#layers.get(layer) ?? [];
    const range = ranges[firstPast(ranges, (other) => other[1] > from)];
    return range !== undefined && range[0] <= from && range[1] >= to;
  }

  /** The parts of `spans` that are in the set and those that are not, up to `MAX_SPANS` of each. */
  split(spans: readonly Span[]): { inside: Span[]; outside: Span[] } {
    const [inside, outside]: [Span[], Span[]] = [[], []];
    for (const [layer, start, to] of spans) {
      const ranges = this.#layers.get(layer) ?? [];
      let from = start;
      for (let at = firstPast(ranges, (range) => range[1] > start); from < to; at++) {
        if (inside.length >= MAX_SPANS || outside.length >= MAX_SPANS) return { inside, outside };
        const [low, high] = ranges[at] ?? [to, to];
        if (low > from) outside.push([layer, from, Math.min(low, to)]);
        if (low < to) inside.push([layer, Math.max(low, from), Math.min(high, to)]);
        from = high;
      }
    }
    return { inside, outside };
  }
}
