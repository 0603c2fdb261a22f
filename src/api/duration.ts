import { UsageError } from '../base/errors.js';

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^ms$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** In milliseconds. A bare number is not a duration: it could as well mean seconds. */
export function durationIn(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]+)$/.exec(text.toLowerCase()) ?? [];
  const unitMs = UNITS.find(([spellings]) => spellings.test(unit))?.[1];
  return unitMs && Number(amount) * unitMs;
}

export function parseDuration(text: string, name: string): number {
  // To systemd it is months, and a log that was to be kept for six of them must not go after six minutes.
  if (/^[\d.]+ ?M$/.test(text)) {
    throw new UsageError(
      `${name}: ${text} could be minutes or months; write minutes as in 5m, and months in days, as in 30d`,
    );
  }
  const ms = durationIn(text);
  if (ms !== undefined) return ms;
  throw new UsageError(`${name} takes a duration such as 500ms, 10s, 5m, 24h or 7d, not ${JSON.stringify(text)}`);
}
