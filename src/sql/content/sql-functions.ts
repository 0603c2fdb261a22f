// How interests appear in SQL about hosts.
import type { Accumulator } from '../accumulator.js';
import { spend } from '../effort.js';
import type { SqlFunction } from '../functions.js';
import { BOOLEAN, BYTES, NULL, TEXT } from '../values.js';
import { contentOf } from './content.js';
import { compileInterest } from './filter.js';
import { MAX_INTEREST_BYTES } from './fit.js';
import { allowanceFor } from './normalize.js';
import { simplify } from './simplify.js';

/** An interest has an allowance of its own, so this keeps one predicate from applying more than a few. */
const STEPS_PER_EVAL = 2 * 1024 * 1024;

function simplified(text: string): string {
  spend(allowanceFor(text));
  return simplify([text]);
}

export const SIMPLIFY: SqlFunction = { least: 1, most: 1, takes: [TEXT], returns: TEXT, apply: simplified };

/** A text that fits is left as it is: the merge reads it anyway. */
function asState(text: string): string {
  spend(allowanceFor(text));
  return Buffer.byteLength(text) <= MAX_INTEREST_BYTES ? text : simplify([text]);
}

/** `SIMPLIFY(FOLD(x, or))`. The state is one row's text, or the result so far. */
export const SIMPLIFIED_OR: Accumulator<string> = {
  lift: (value) => (typeof value === 'string' || typeof value === 'boolean' ? asState(String(value)) : undefined),
  merge: (texts) => simplify(texts),
  finish: (text) => simplify([text]),
  isState: (plain) => typeof plain === 'string' && Buffer.byteLength(plain) <= MAX_INTEREST_BYTES,
};

/** `EVAL(interest(this))`, given the interest, the message and its topic. */
export const EVAL: SqlFunction = {
  least: 3,
  most: 3,
  takes: [TEXT, BYTES, TEXT | NULL],
  returns: BOOLEAN,
  readsMessage: true,
  apply(interest: string, message: Uint8Array, topic: string | null): boolean {
    spend(STEPS_PER_EVAL);
    return compileInterest(interest).mayWant(contentOf(message, topic));
  },
};
