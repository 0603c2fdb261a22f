import type { Datum } from './values.js';

/**
 * SQL comes from other hosts, and a short text can ask for much work on long values. So each evaluation has an
 * allowance of steps, roughly one for each character or element touched. Steps are counted rather than timed, so
 * that every host reaches the same verdict.
 */
const MAX_STEPS = 16 * 1024 * 1024;

const EXHAUSTED = new Error('the evaluation took too many steps');

// Evaluation is synchronous, so one counter serves them all.
let stepsLeft = Number.POSITIVE_INFINITY;
let stepsEver = 0;

/** Tells how many steps all evaluations have taken since this call. */
export function effortMeter(): () => number {
  const before = stepsEver;
  return () => stepsEver - before;
}

/** For work made of many evaluations: tells when together they have taken as many steps as one may. */
export function sharedEffort(): () => boolean {
  const taken = effortMeter();
  return () => taken() > MAX_STEPS;
}

/** The result of `work`, or `otherwise` if it runs out of steps. */
export function withinEffort<T>(work: () => T, otherwise: T, steps = MAX_STEPS): T {
  const before = stepsLeft;
  stepsLeft = steps;
  try {
    return work();
  } catch (error) {
    if (error === EXHAUSTED) return otherwise;
    throw error;
  } finally {
    stepsLeft = before;
  }
}

export function spend(steps: number): void {
  stepsEver += Math.min(steps, MAX_STEPS);
  stepsLeft -= steps;
  if (stepsLeft < 0) throw EXHAUSTED;
}

/** The steps that it takes to read all of a value. */
export function weightOf(datum: Datum): number {
  if (typeof datum === 'string' || datum instanceof Uint8Array) return datum.length;
  if (typeof datum !== 'object' || datum === null) return 1;
  return datum.reduce<number>((sum, element) => sum + 1 + weightOf(element), 0);
}
