import type { SubscribeOptions } from '../agent/api.js';
import { UsageError } from '../base/errors.js';
import { durationIn } from './duration.js';

export type Beginning = NonNullable<SubscribeOptions['from']>;

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?)(Z|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Where in the log to begin, as people write it. A time with no offset is local. */
export function parseBeginning(text: string, name: string): Beginning {
  const word = text.toLowerCase();
  if (word === 'now' || word === 'oldest') return word;
  const agoMs = durationIn(word.replace(/ ago$/, ''));
  const time = agoMs === undefined ? timeIn(text.toUpperCase()) : new Date(Math.max(0, Date.now() - agoMs));
  if (time) return time;
  throw new UsageError(
    `${name} takes oldest, now, a time such as 2026-03-01T09:30:00Z, or a duration ago such as 2h, not ${JSON.stringify(text)}`,
  );
}

/** `Date` alone would find a time in nearly any text, and take 30 February for a day in March. */
function timeIn(text: string): Date | undefined {
  const [, day, clock = '00:00', offset = ''] = ISO_TIME.exec(text) ?? [];
  if (day === undefined || !new Date(day).toJSON()?.startsWith(day)) return undefined;
  const time = new Date(`${day}T${clock.replace(',', '.')}${offset.length === 3 ? `${offset}:00` : offset}`);
  return Number.isNaN(time.getTime()) ? undefined : time;
}
