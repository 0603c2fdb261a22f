// What neighbours tell each other while routing is awake.
import * as v from 'valibot';
import { LIMITS } from '../../base/limits.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { MAX_LEASE_MS, MAX_WANTS } from './demand.js';
import type { Distance } from './route-table.js';
import { MAX_ENTRIES } from './vector-changes.js';

const MAX_COST = 2 ** 32;

const COST = v.pipe(shapes.natural, v.minValue(1), v.maxValue(MAX_COST));

const LEASES = shapes.list(v.tuple([shapes.path, v.pipe(shapes.natural, v.maxValue(MAX_LEASE_MS))]), MAX_WANTS + 1);

const ADVERT = v.object({
  depth: v.pipe(shapes.natural, v.minValue(1), v.maxValue(LIMITS.pathLevels)),
  wants: LEASES,
  answers: v.optional(LEASES, []),
  /** The entries that have changed. */
  vector: shapes.list(v.tuple([shapes.path, shapes.path, COST]), MAX_ENTRIES),
  withdrawn: v.optional(shapes.list(shapes.path, MAX_ENTRIES), []),
});

export type Advert = v.InferOutput<typeof ADVERT>;
type Entry = Advert['vector'][number];

export const ADVERTISE: Method<Advert, null> = defineMethod({
  name: 'advertise',
  lane: 'control',
  request: ADVERT,
  reply: v.null(),
});

export function entryOf({ to, before, cost }: Distance): Entry {
  return [to, before, Math.min(cost, MAX_COST)];
}

export function distanceOf([to, before, cost]: Entry): Distance {
  return { to, before, cost };
}
