// The building blocks of every frame and stored file. Each has a bound.
import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { isCanonicalPath } from '../base/path.js';
import { isValue, type Value } from '../base/value.js';
import type { Shape } from './codec.js';

function checked<T>(check: (value: unknown) => boolean): Shape<T> {
  return v.custom<T>(check);
}

export function isNatural(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export const natural: Shape<number> = checked(isNatural);

export const finite: Shape<number> = checked((value) => Number.isFinite(value));

export const bytes: Shape<Uint8Array> = checked((value) => value instanceof Uint8Array);

export const signature: Shape<Uint8Array> = checked((value) => value instanceof Uint8Array && value.length === 64);

export const path: Shape<string> = checked((value) => typeof value === 'string' && isCanonicalPath(value));

export const address: Shape<string> = checked((value) => typeof value === 'string' && /^[!-~]{1,1200}$/.test(value));

export function text(maxLength: number): Shape<string> {
  return checked((value) => typeof value === 'string' && value.length <= maxLength);
}

export function list<T>(item: Shape<T>, maxLength: number): Shape<readonly T[]> {
  return v.pipe(v.array(item), v.maxLength(maxLength));
}

/** Attributes travel as pairs, so that no name can become a property of an object. */
export function attributePairs(maxLength: number): Shape<readonly (readonly [string, Value])[]> {
  return list(v.tuple([text(LIMITS.nameLength), v.custom<Value>(isValue)]), maxLength);
}

/** The time that the receiver of a request has for it. */
export const budgetMs: Shape<number> = v.pipe(natural, v.maxValue(LIMITS.askMs));

/** By which a frame refers to a certificate that its link has introduced. */
export const memberId: Shape<string> = text(16);
