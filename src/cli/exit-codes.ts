import { LimitError, SqlError, UsageError } from '../base/errors.js';

export const EXIT = {
  done: 0,
  failed: 1,
  /** Nothing was sent or changed. */
  badInput: 2,
  partial: 3,
  noMatch: 4,
} as const;

export function exitCodeOf(error: unknown): number {
  const badInput = error instanceof UsageError || error instanceof SqlError || error instanceof LimitError;
  return badInput ? EXIT.badInput : EXIT.failed;
}
