import { createHash } from 'node:crypto';
import { BoundedMap } from '../../base/bounded-map.js';
import { SelectCastError } from '../../base/errors.js';
import { parseMessageCondition } from './dialect.js';
import { fitInterest } from './fit.js';
import { allowanceFor, normalize } from './normalize.js';
import { ALWAYS, type Terms } from './terms.js';

/** More texts are simplified in groups, which bounds the memory that it takes. */
const MAX_AT_ONCE = 32;

/** A zone's row is computed again whenever its table changes, and its interests seldom have. */
const results = new BoundedMap<string, string>(2048);

/** Text of bounded size that is TRUE whenever one of these is. One that cannot be read counts as TRUE. */
export function simplify(conditions: readonly string[]): string {
  const texts = [...new Set(conditions)].sort();
  if (texts.length > MAX_AT_ONCE) {
    const starts = Array.from({ length: Math.ceil(texts.length / MAX_AT_ONCE) }, (_, i) => i * MAX_AT_ONCE);
    return simplify(starts.map((start) => simplify(texts.slice(start, start + MAX_AT_ONCE))));
  }
  const digest = createHash('sha256').update(JSON.stringify(texts)).digest('base64');
  return results.obtain(digest, () => fitInterest(texts.flatMap(termsIn)));
}

function termsIn(text: string): Terms {
  try {
    return normalize(parseMessageCondition(text).expression, allowanceFor(text));
  } catch (error) {
    if (error instanceof SelectCastError) return ALWAYS;
    throw error;
  }
}
