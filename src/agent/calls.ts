import { ClosedError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isObject } from '../base/objects.js';
import { Deadline, HOUR_MS, MINUTE_MS } from '../base/time.js';
import type { Clock } from '../base/world.js';
import type { CallOptions } from './api.js';

export interface Timeouts {
  readonly defaultMs: number;
  readonly maxMs: number;
}

const USUAL: Timeouts = { defaultMs: 5000, maxMs: LIMITS.callMs };

/** What every call of the public API has in common: checked options, a deadline, and an end when the agent stops. */
export class Calls {
  readonly #clock: Clock;
  readonly #open = new Set<(reason: unknown) => void>();
  #closed: Error | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `known` names the options besides `timeout` and `signal`. */
  async run<T>(
    options: CallOptions,
    known: readonly string[],
    work: (deadline: Deadline) => T | Promise<T>,
    { defaultMs, maxMs }: Timeouts = USUAL,
  ): Promise<T> {
    this.checkOpen();
    checkOptions(options, [...known, 'timeout', 'signal']);
    const { timeout = defaultMs, signal } = options;
    if (typeof timeout !== 'number') throw new UsageError('a timeout is a number of milliseconds');
    if (!(timeout > 0 && timeout <= maxMs)) {
      throw new UsageError(
        `a timeout is more than 0 and at most ${maxMs} milliseconds (${maxMs < HOUR_MS ? `${maxMs / MINUTE_MS}m` : `${maxMs / HOUR_MS}h`})`,
      );
    }
    signal?.throwIfAborted();
    let interrupt: (reason: unknown) => void = () => {};
    const interrupted = new Promise<never>((_, reject) => {
      interrupt = reject;
    });
    const abort = (): void => interrupt(signal?.reason);
    signal?.addEventListener('abort', abort);
    this.#open.add(interrupt);
    try {
      return await Promise.race([work(new Deadline(this.#clock, timeout)), interrupted]);
    } finally {
      this.#open.delete(interrupt);
      signal?.removeEventListener('abort', abort);
    }
  }

  checkOpen(): void {
    if (this.#closed) throw this.#closed;
  }

  /** Calls that have begun go on. */
  refuseNew(cause?: Error): void {
    this.#closed ??= new ClosedError(`the agent has stopped${cause ? `: ${cause.message}` : ''}`, { cause });
  }

  interruptAll(cause?: Error): void {
    this.refuseNew(cause);
    for (const interrupt of this.#open) interrupt(this.#closed);
  }
}

/** A misspelt `where` would otherwise send to the whole fleet. */
export function checkOptions(options: object, known: readonly string[]): void {
  if (!isObject(options)) {
    throw new UsageError(`options are given as an object, with any of: ${known.join(', ')}`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(name)) {
      throw new UsageError(`there is no option ${JSON.stringify(name)}; there are: ${known.join(', ')}`);
    }
  }
  const { signal } = options as CallOptions;
  if (signal != null && typeof signal.throwIfAborted !== 'function') {
    throw new UsageError('a signal is an AbortSignal, such as the "signal" of an AbortController');
  }
}
