import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import { firstPast } from '../base/search.js';
import type { Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';

const MAX_SOURCES = 32_768;
const MAX_RUNS = 4;
const MAX_RANGES = 1024;

/** `forgotten`: too old for the window to say. It is refused, but not vouched for. */
export type Sighting = 'new' | 'seen' | 'forgotten';

interface Incarnation {
  readonly run: number;
  /** Serials up to here are forgotten. */
  floor: number;
  /** First and last serial of each stretch that has been seen, in order. As pairs they would take five times the memory. */
  readonly ends: number[];
}

interface Source<R = Incarnation> {
  /** Runs up to here are forgotten. */
  floor: number;
  readonly runs: R[];
}

type StoredIncarnation = Omit<Incarnation, 'ends'> & { readonly ranges: [number, number][] };

export type WindowSnapshot = readonly (readonly [string, Source<StoredIncarnation>])[];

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
    for (const [name, { floor, runs }] of snapshot) {
      this.#sources.set(name, { floor, runs: runs.map(({ ranges, ...run }) => ({ ...run, ends: ranges.flat() })) });
    }
  }

  check(name: string, run: number, serial: number): Sighting {
    const source = this.#sources.get(name);
    if (!source) return 'new';
    const known = source.runs.find((other) => other.run === run);
    if (!known) return run <= source.floor ? 'forgotten' : 'new';
    if (serial <= known.floor) return 'forgotten';
    const at = rangeFor(known, serial);
    return serial >= (known.ends[at] ?? Number.POSITIVE_INFINITY) ? 'seen' : 'new';
  }

  /** Notes the batch, and returns what `check` said of it before. */
  add(name: string, run: number, serial: number): Sighting {
    const sighting = this.check(name, run, serial);
    if (sighting !== 'new') return sighting;
    const source = this.#sources.get(name) ?? { floor: -1, runs: [] };
    this.#sources.set(name, source);
    const known = source.runs.find((other) => other.run === run) ?? beginRun(source, run);
    const { ends } = known;
    const at = rangeFor(known, serial);
    const [joinsBefore, joinsAfter] = [at > 0 && ends[at - 1] === serial - 1, ends[at] === serial + 1];
    if (joinsBefore && joinsAfter) ends.splice(at - 1, 2);
    else if (joinsBefore) ends[at - 1] = serial;
    else if (joinsAfter) ends[at] = serial;
    else ends.splice(at, 0, serial, serial);
    if (ends.length > 2 * MAX_RANGES) known.floor = ends.splice(0, 2)[1] as number;
    return 'new';
  }

  /** Those heard from last keep about `maxRanges` ranges between them. Of the others it says only how far they have got. */
  snapshot(maxRanges: number): WindowSnapshot {
    let budget = maxRanges;
    const latestFirst = [...this.#sources].reverse().map(([name, source]) => {
      budget -= source.runs.reduce((sum, { ends }) => sum + 4 + ends.length / 2, 0);
      const { floor, runs } = budget >= 0 ? source : outline(source);
      return [name, { floor, runs: runs.map(stored) }] as const;
    });
    return latestFirst.reverse();
  }
}

/** Where the first stretch that does not end before `serial` begins in `ends`. */
function rangeFor({ ends }: Incarnation, serial: number): number {
  const at = firstPast(ends, (end) => end >= serial);
  return at - (at % 2);
}

function stored({ run, floor, ends }: Incarnation): StoredIncarnation {
  const ranges = Array.from({ length: ends.length / 2 }, (_, at) => ends.slice(2 * at, 2 * at + 2) as [number, number]);
  return { run, floor, ranges };
}

/** All up to the last batch seen becomes forgotten. */
function outline({ floor, runs }: Source): Source {
  const [last, before] = runs.toSorted((a, b) => b.run - a.run);
  return {
    floor: Math.max(floor, before?.run ?? -1),
    runs: last ? [{ run: last.run, floor: last.ends.at(-1) ?? last.floor, ends: [] }] : [],
  };
}

function beginRun(source: Source, run: number): Incarnation {
  const begun: Incarnation = { run, floor: -1, ends: [] };
  if (source.runs.push(begun) > MAX_RUNS) source.floor = Math.max(source.floor, source.runs.shift()?.run ?? -1);
  return begun;
}
