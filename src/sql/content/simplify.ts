import { createHash } from 'node:crypto';
import { BoundedMap } from '../../base/bounded-map.js';
import { SelectCastError } from '../../base/errors.js';
import { parseMessageCondition } from './dialect.js';
import { fitInterest, printInterest, roughlyFit } from './fit.js';
import { allowanceFor, normalize } from './normalize.js';
import { readPrinted } from './printed.js';
import { ALWAYS, type Term, type Terms } from './terms.js';

/** More texts are merged in groups, which bounds the memory that it takes and the work when one text changes. */
const MAX_AT_ONCE = 32;
const GROUPS = 8;

/** A zone's row is computed again whenever its table changes, and its interests seldom have. */
const results = new BoundedMap<string, string>(1024);

interface Condition {
  readonly text: string;
  readonly digest: string;
}

/** Text of bounded size that is TRUE whenever one of these is. One that cannot be read counts as TRUE. */
export function simplify(texts: readonly string[]): string {
  const conditions = [...new Set(texts)].map((text) => ({ text, digest: digestOf(text) }));
  return merge(
    conditions.sort((a, b) => (a.digest < b.digest ? -1 : 1)),
    0,
  );
}

/** A text's digest picks its group, so the other groups stay as they were, and are remembered. */
function merge(conditions: readonly Condition[], depth: number): string {
  return results.obtain(digestOf(`${depth} ${conditions.map(({ digest }) => digest).join('')}`), () => {
    const terms: Term[] = [];
    const texts =
      conditions.length <= MAX_AT_ONCE
        ? conditions.map(({ text }) => text)
        : split(conditions, depth).map((group) => merge(group, depth + 1));
    for (const text of texts) for (const term of termsIn(text)) terms.push(term);
    return printInterest(depth === 0 ? fitInterest(terms) : roughlyFit(terms));
  });
}

function split(conditions: readonly Condition[], depth: number): Condition[][] {
  const groups = Array.from({ length: GROUPS }, (): Condition[] => []);
  for (const condition of conditions) groups[condition.digest.charCodeAt(depth) % GROUPS]?.push(condition);
  return groups.filter((group) => group.length > 0);
}

/** One character for each byte. */
function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('binary');
}

function termsIn(text: string): Terms {
  try {
    return readPrinted(text) ?? normalize(parseMessageCondition(text).expression, allowanceFor(text));
  } catch (error) {
    if (error instanceof SelectCastError) return ALWAYS;
    throw error;
  }
}
