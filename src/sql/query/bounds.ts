import { LimitError } from '../../base/errors.js';
import { type Plain, packedBytes } from '../values.js';

export const MAX_ROWS = 10_000;
const MAX_BYTES = 3 * 1024 * 1024;
/** The wire takes 2^20 values in a frame. The rest is room for what travels with a state. */
export const MAX_VALUES = 1_000_000;

export function fits(plain: Plain): boolean {
  const bytes = packedBytes(plain);
  // Each value takes a byte or more, so most states need no counting.
  return bytes <= MAX_VALUES || (bytes <= MAX_BYTES && countValues(plain) <= MAX_VALUES);
}

function countValues(plain: Plain): number {
  return Array.isArray(plain) ? plain.reduce((count: number, part: Plain) => count + countValues(part), 1) : 1;
}

export function tooLarge(what: 'rows' | 'groups'): LimitError {
  const bounds = `${MAX_ROWS.toLocaleString('en-US')} ${what}, ${MAX_BYTES / 2 ** 20} MiB or a million values`;
  const advice =
    what === 'rows'
      ? 'Narrow it with WHERE, select fewer columns, add a LIMIT, or summarize with GROUP BY.'
      : 'Narrow it with WHERE, or group by something coarser. LIMIT helps if there is no HAVING or DISTINCT, and ' +
        'ORDER BY has only grouped columns.';
  return new LimitError(`the result has more than ${bounds}. ${advice}`);
}

export function tooCostly(): LimitError {
  return new LimitError('the query takes too many steps to evaluate. Use fewer operations on long texts and lists.');
}
