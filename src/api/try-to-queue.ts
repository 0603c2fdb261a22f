import { BusyError } from '../base/errors.js';

/** Returns whether the message was queued, and false if there is no room for it. */
export function tryToQueue(queue: () => unknown): boolean {
  try {
    queue();
    return true;
  } catch (error) {
    if (error instanceof BusyError) return false;
    throw error;
  }
}
