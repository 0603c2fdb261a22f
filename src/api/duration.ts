import { UsageError } from '../base/errors.js';

const UNIT_MS = new Map([
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
]);

/** Returns milliseconds. A bare number is refused: it could as well mean seconds. */
export function parseDuration(text: string, name: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([a-z]+)$/.exec(text.toLowerCase()) ?? [];
  const unitMs = UNIT_MS.get(unit);
  if (unitMs === undefined) {
    throw new UsageError(`${name} takes a duration such as 500ms, 10s, 5m or 24h, not ${JSON.stringify(text)}`);
  }
  return Number(amount) * unitMs;
}
