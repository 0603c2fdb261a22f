import type { Point, Reading } from './protocol.js';

const MAX_SERIES = 128;
const MAX_POINTS = 900;

export function seriesKey({ zone, name }: Reading, output: string): string {
  return JSON.stringify([zone, name, output]);
}

export function wasRead({ values }: Reading): boolean {
  return Object.keys(values).length > 0;
}

/** The recent values of numeric outputs. The server keeps one for pages to start from, and each page goes on with its own. */
export class History {
  readonly series: Map<string, Point[]>;

  constructor(series: Iterable<[string, Point[]]> = []) {
    this.series = new Map(series);
  }

  record(atMs: number, readings: readonly Reading[]): void {
    for (const key of this.series.keys()) {
      const [zone, name, output] = JSON.parse(key) as [string, string, string];
      const reading = readings.find((other) => other.zone === zone && other.name === name);
      if (!reading || (wasRead(reading) && !Object.hasOwn(reading.values, output))) this.series.delete(key);
    }
    for (const reading of readings) {
      for (const [output, value] of Object.entries(reading.values)) {
        if (typeof value === 'number') this.#add(seriesKey(reading, output), [atMs, value]);
      }
    }
  }

  #add(key: string, point: Point): void {
    const points = this.series.get(key);
    if (!points) {
      if (this.series.size < MAX_SERIES) this.series.set(key, [point]);
    } else if (points.at(-1)?.[0] !== point[0] && points.push(point) > MAX_POINTS) points.shift();
  }
}
