import { LIMITS } from '../../base/limits.js';
import { isObject } from '../../base/objects.js';
import type { HandlerResult, ReplyError } from './types.js';

/** When output has to be cut, standard error keeps this much: it is where the reason for a failure stands. */
const STDERR_FLOOR_BYTES = 64 * 1024;

/** How a request has ended on this host. Its two outputs together are within the limit of a reply. */
export interface Outcome {
  readonly code: number | null;
  readonly error: ReplyError | null;
  readonly stdout: Uint8Array;
  readonly stderr: Uint8Array;
  readonly truncated: boolean;
}

/** Throws if a handler has returned something that is not a result. */
export function outcomeOf(result: HandlerResult | undefined): Outcome {
  if (result instanceof Error) throw result;
  const isPayload = typeof result === 'string' || result instanceof Uint8Array;
  const given = isPayload ? { stdout: result } : (result ?? {});
  const { code = 0, stdout = '', stderr = '', ...rest }: Exclude<HandlerResult, string | Uint8Array> = given;
  const isResult = isObject(given) && Object.keys(rest).length === 0;
  if (!isResult || (code !== null && !Number.isSafeInteger(code))) throw notAResult();
  return fitted({ code, error: null, stdout: bytesOf(stdout), stderr: bytesOf(stderr), truncated: false });
}

/** `partial` is what a handler had said before it was stopped. */
export function failure(error: ReplyError, why: string, partial: Outcome = outcomeOf(undefined)): Outcome {
  const said = partial.stderr.subarray(0, STDERR_FLOOR_BYTES - 1024);
  const stderr = Buffer.concat([said, Buffer.from(`${said.length > 0 && said.at(-1) !== 0x0a ? '\n' : ''}${why}\n`)]);
  const truncated = partial.truncated || said.length < partial.stderr.length;
  return fitted({ code: null, error, stdout: partial.stdout, stderr, truncated });
}

function fitted(outcome: Outcome): Outcome {
  const { stdout, stderr } = outcome;
  if (stdout.length + stderr.length <= LIMITS.messageBytes) return outcome;
  const keptStderr = cut(stderr, Math.max(STDERR_FLOOR_BYTES, LIMITS.messageBytes - stdout.length));
  return {
    ...outcome,
    stdout: cut(stdout, LIMITS.messageBytes - keptStderr.length),
    stderr: keptStderr,
    truncated: true,
  };
}

/** Not in the middle of a UTF-8 character, which would turn text into bytes. */
function cut(bytes: Uint8Array, length: number): Uint8Array {
  let end = length;
  while (end > length - 3 && end > 0 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  return bytes.subarray(0, end);
}

/** A copy. Of long output it has a little more than a reply can take, which shows that it has to be cut. */
export function bytesOf(output: unknown = ''): Uint8Array {
  const length = LIMITS.messageBytes + 1;
  if (typeof output === 'string') return Buffer.from(output.slice(0, length)).subarray(0, length);
  if (output instanceof Uint8Array) return Buffer.from(output.subarray(0, length));
  throw notAResult();
}

function notAResult(): TypeError {
  return new TypeError('a handler returns text, bytes or { code, stdout, stderr }; for an object, JSON.stringify it');
}
