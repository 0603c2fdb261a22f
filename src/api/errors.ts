import {
  BusyError,
  CertificateError,
  ClosedError,
  ConflictError,
  LimitError,
  messageOf,
  NotFoundError,
  PermissionError,
  RefusedError,
  ResetError,
  SelectCastError,
  SqlError,
  StorageError,
  UnreachableError,
  UsageError,
} from '../base/errors.js';

export interface ErrorJson {
  readonly code: string;
  readonly message: string;
}

const KINDS = new Map<string, { status: number; Class?: new (message: string) => SelectCastError }>([
  ['usage', { status: 400, Class: UsageError }],
  ['sql', { status: 400, Class: SqlError }],
  ['permission', { status: 403, Class: PermissionError }],
  ['certificate', { status: 403, Class: CertificateError }],
  ['not_found', { status: 404, Class: NotFoundError }],
  ['method', { status: 405 }],
  ['conflict', { status: 409, Class: ConflictError }],
  ['limit', { status: 413, Class: LimitError }],
  ['busy', { status: 429, Class: BusyError }],
  ['refused', { status: 502, Class: RefusedError }],
  ['reset', { status: 502, Class: ResetError }],
  ['closed', { status: 503, Class: ClosedError }],
  ['unreachable', { status: 504, Class: UnreachableError }],
  ['storage', { status: 507, Class: StorageError }],
]);

export function errorToJson(error: unknown): ErrorJson {
  return { code: error instanceof SelectCastError ? error.code : 'internal', message: messageOf(error) };
}

export function errorFromJson({ code, message }: ErrorJson): SelectCastError {
  const Class = KINDS.get(code)?.Class;
  return Class ? new Class(message) : new SelectCastError(code, message);
}

export function httpStatusOf({ code }: ErrorJson): number {
  return KINDS.get(code)?.status ?? 500;
}
