import { SelectCastError } from '../../base/errors.js';

/** The host is up, and no program there takes this on that port. */
export class RefusedError extends SelectCastError {
  constructor(message: string) {
    super('refused', message);
  }
}

/** The other end gave up the connection, or lost it. Bytes may be missing, in either direction. */
export class ResetError extends SelectCastError {
  constructor(message: string) {
    super('reset', message);
  }
}
