import type { Message } from '../message.js';
import type { Payload } from '../payload.js';

/** `topic` is null unless the request is a message on the handler's topic. */
export interface HandlerRequest extends Message {
  readonly handler: string;
  /** Aborted when the handler's time is up, or its agent stops. */
  readonly signal: AbortSignal;
}

/** Text or bytes are the standard output of a run that succeeded. */
export type HandlerResult =
  | Payload
  | {
      /** 0 unless given. Anything else is a failure; null is one with no code, such as death by a signal. */
      readonly code?: number | null | undefined;
      readonly stdout?: Payload | undefined;
      readonly stderr?: Payload | undefined;
    };

/** A handler that throws has failed with code 1, and the error's message as its standard error. */
// biome-ignore lint/suspicious/noConfusingVoidType: a handler may have nothing to say
export type Handler = (request: HandlerRequest) => HandlerResult | void | Promise<HandlerResult | void>;

export interface HandlerOptions {
  /** Hosts or zones that may run it, besides admins. Unless given, a function admits all with the `send` right. */
  readonly allow?: string | readonly string[] | undefined;
  /** How long one run may take, in milliseconds: 30,000 unless given. */
  readonly timeout?: number | undefined;
  /** How many runs at once: 4 unless given. Up to 128 more requests wait, and the rest are refused. */
  readonly concurrency?: number | undefined;
  /** Also runs for each message on these topics, with no reply. */
  readonly topic?: string | readonly string[] | undefined;
}

export const REPLY_ERRORS = ['no_handler', 'denied', 'busy', 'timeout', 'running', 'lost'] as const;

/**
 * Why a reply has no exit code. After `no_handler`, `denied` and `busy` nothing has run. `timeout`: the handler was
 * stopped. `running`: it outlasted the asker's wait, and goes on. `lost`: it may have run, but the agent has
 * restarted since or no longer has the reply.
 */
export type ReplyError = (typeof REPLY_ERRORS)[number];

/** What one host has answered, under its signature. */
export interface Reply {
  readonly path: string;
  /** Whether the handler ran, and ended with code 0. */
  readonly ok: boolean;
  readonly code: number | null;
  readonly stdout: string;
  /** With an `error`, its last line explains that. */
  readonly stderr: string;
  readonly error?: ReplyError;
  /** The exact bytes, present when they are not UTF-8. */
  readonly stdout_base64?: string;
  /** Present when output was cut: past 1 MiB in this reply, or past 64 MiB in all the replies of one `ask`. */
  readonly truncated?: true;
}
