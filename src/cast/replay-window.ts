import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import type { Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';

const MAX_SOURCES = 32_768;
const MAX_RUNS = 4;
const MAX_RANGES = 1024;

/** `forgotten`: too old for the window to say. It is refused, but not vouched for. */
export type Sighting = 'new' | 'seen' | 'forgotten';

interface Run {
  readonly run: number;
  /** Serials up to here are forgotten. */
  floor: number;
  /** First and last serial of each stretch that has been seen, in order. */
  readonly ranges: [number, number][];
}

interface Source {
  /** Runs up to here are forgotten. */
  floor: number;
  readonly runs: Run[];
}

export type WindowSnapshot = readonly (readonly [string, Source])[];

export const WINDOW_SNAPSHOT: Shape<WindowSnapshot> = shapes.list(
  v.tuple([
    shapes.text(128),
    v.object({
      floor: shapes.finite,
      runs: v.array(
        v.object({
          run: shapes.natural,
          floor: shapes.finite,
          ranges: v.array(v.tuple([shapes.natural, shapes.natural])),
        }),
      ),
    }),
  ]),
  MAX_SOURCES,
);

/** Which batches of each source have been seen. An agent sees only some of them, and not always in order. */
export class ReplayWindow {
  readonly #sources = new BoundedMap<string, Source>(MAX_SOURCES);

  constructor(snapshot: WindowSnapshot = []) {
    for (const [name, source] of snapshot) this.#sources.set(name, source);
  }

  check(name: string, run: number, serial: number): Sighting {
    const source = this.#sources.get(name);
    if (!source) return 'new';
    const known = source.runs.find((other) => other.run === run);
    if (!known) return run <= source.floor ? 'forgotten' : 'new';
    if (serial <= known.floor) return 'forgotten';
    const range = known.ranges.findLast(([first]) => first <= serial);
    return range && serial <= range[1] ? 'seen' : 'new';
  }

  /** Notes the batch, and returns what `check` said of it before. */
  add(name: string, run: number, serial: number): Sighting {
    const sighting = this.check(name, run, serial);
    if (sighting !== 'new') return sighting;
    const source = this.#sources.get(name) ?? { floor: -1, runs: [] };
    this.#sources.set(name, source);
    const known = source.runs.find((other) => other.run === run) ?? beginRun(source, run);
    const { ranges } = known;
    const at = ranges.findLastIndex(([first]) => first < serial);
    const [before, after] = [at < 0 ? undefined : ranges[at], ranges[at + 1]];
    const joinsAfter = after?.[0] === serial + 1;
    if (before?.[1] === serial - 1) before[1] = joinsAfter ? (ranges.splice(at + 1, 1)[0]?.[1] ?? serial) : serial;
    else if (joinsAfter) after[0] = serial;
    else ranges.splice(at + 1, 0, [serial, serial]);
    if (ranges.length > MAX_RANGES) known.floor = ranges.shift()?.[1] ?? known.floor;
    return 'new';
  }

  /** The sources heard from last, with at most about `maxRanges` ranges between them. */
  snapshot(maxRanges: number): WindowSnapshot {
    let budget = maxRanges;
    const fits = ([, { runs }]: [string, Source]): boolean => {
      budget -= runs.reduce((sum, { ranges }) => sum + 4 + ranges.length, 0);
      return budget >= 0;
    };
    return [...this.#sources].reverse().filter(fits).reverse();
  }
}

function beginRun(source: Source, run: number): Run {
  const begun: Run = { run, floor: -1, ranges: [] };
  if (source.runs.push(begun) > MAX_RUNS) source.floor = Math.max(source.floor, source.runs.shift()?.run ?? -1);
  return begun;
}
