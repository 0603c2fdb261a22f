/** Every error that SelectCast raises on purpose. `code` is stable; the message is for people. */
export class SelectCastError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

function errorKind(code: string): new (message: string, options?: ErrorOptions) => SelectCastError {
  return class extends SelectCastError {
    constructor(message: string, options?: ErrorOptions) {
      super(code, message, options);
    }
  };
}

/** A bad argument, flag or file. Nothing was sent or changed. */
export class UsageError extends errorKind('usage') {}
/** SQL that cannot be run. The message shows the text, a caret and what was expected. */
export class SqlError extends errorKind('sql') {}
/** Input past a documented limit. Nothing was sent or changed. */
export class LimitError extends errorKind('limit') {}
/** The agent's certificate lacks the right that the call needs. */
export class PermissionError extends errorKind('permission') {}
/** A certificate or key that is damaged, expired or from another fleet. */
export class CertificateError extends errorKind('certificate') {}
/** No such zone, host or aggregation. */
export class NotFoundError extends errorKind('not_found') {}
/** A path, folder or port that something else is using. */
export class ConflictError extends errorKind('conflict') {}
/** The agent or zone that had to answer did not. */
export class UnreachableError extends errorKind('unreachable') {}
/** The host is up, and no program there takes this on that port. */
export class RefusedError extends errorKind('refused') {}
/** The other end gave up the connection, or lost it. Bytes may be missing, in either direction. */
export class ResetError extends errorKind('reset') {}
/** A bounded queue is full. Wait for earlier work, then try again. */
export class BusyError extends errorKind('busy') {}
/** The disk refused a write, or holds something that cannot be read. */
export class StorageError extends errorKind('storage') {}
/** The agent has been closed. */
export class ClosedError extends errorKind('closed') {}

/** A caller's value for a message, whatever it is. */
export function shown(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  try {
    return JSON.stringify(value) ?? String(value);
  } catch {
    return 'that object';
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
