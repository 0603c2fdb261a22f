import { ClosedError, messageOf } from '../../base/errors.js';
import { isWithin } from '../../base/path.js';
import { within } from '../../base/time.js';
import type { Cancel, Clock } from '../../base/world.js';
import type { BatchMessage } from '../batch-message.js';
import type { HandlerSettings } from './handler-options.js';
import { failure, type Outcome, outcomeOf } from './outcome.js';
import { readResult, requestOf } from './request.js';
import type { Handler } from './types.js';

const MAX_WAITING = 128;
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
/** How long a handler that has been told to stop has, to hand over its output so far. */
const GRACE_MS = 1500;

interface Job {
  readonly message: BatchMessage;
  readonly finish: (outcome: Outcome) => void;
  readonly startByMs: number;
  cancelExpiry?: Cancel;
}

/** Runs one handler: for the senders that it allows, a few at a time, each for a limited time. */
export class Runner {
  readonly #clock: Clock;
  readonly #name: string;
  readonly #handler: Handler;
  readonly #settings: HandlerSettings;
  readonly #beforeRun: () => void;
  readonly #waiting = new Set<Job>();
  readonly #running = new Set<AbortController>();
  #waitingBytes = 0;

  constructor(clock: Clock, name: string, handler: Handler, settings: HandlerSettings, beforeRun: () => void) {
    this.#clock = clock;
    this.#name = name;
    this.#handler = handler;
    this.#settings = settings;
    this.#beforeRun = beforeRun;
  }

  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  /** A request that has not started within `patienceMs` never does: its sender has been told that it was refused. */
  async run(message: BatchMessage, patienceMs?: number): Promise<Outcome> {
    if (!message.isFromAdmin && !this.#settings.allow.some((zone) => isWithin(message.from, zone))) {
      return failure('denied', `${message.from} may not run "${this.#name}": it is no admin, and not under "allow"`);
    }
    if (patienceMs === 0) return this.#tooLate();
    const mustWait = this.#running.size >= this.#settings.concurrency;
    if (mustWait && (this.#waiting.size >= MAX_WAITING || this.#waitingBytes >= MAX_WAITING_BYTES)) {
      return failure('busy', `"${this.#name}" is busy, and its queue of ${MAX_WAITING} requests or 32 MiB is full`);
    }
    return new Promise((finish) => {
      const job: Job = { message, finish, startByMs: this.#clock.now() + (patienceMs ?? Number.POSITIVE_INFINITY) };
      if (!mustWait) return this.#start(job);
      this.#waiting.add(job);
      this.#waitingBytes += message.data.length;
      if (patienceMs === undefined) return;
      job.cancelExpiry = this.#clock.after(patienceMs, () => this.#dequeue(job).finish(this.#tooLate()));
    });
  }

  /** Refuses the requests that are waiting. */
  close(): void {
    for (const job of this.#waiting)
      this.#dequeue(job).finish(failure('no_handler', `"${this.#name}" has been closed`));
  }

  abort(): void {
    this.close();
    for (const controller of this.#running) controller.abort(new ClosedError('the agent has stopped'));
  }

  #dequeue(job: Job): Job {
    this.#waiting.delete(job);
    this.#waitingBytes -= job.message.data.length;
    job.cancelExpiry?.();
    return job;
  }

  #tooLate(): Outcome {
    return failure('busy', `"${this.#name}" could not start while the sender was still waiting`);
  }

  /** A function that ignores its signal is reported at its timeout, but keeps its slot until it has really ended. */
  #start({ message, finish }: Job): void {
    const controller = new AbortController();
    this.#running.add(controller);
    const run = this.#invoke(message, controller.signal);
    void this.#supervise(run, controller).then(finish);
    void run.then(() => {
      this.#running.delete(controller);
      for (const job of this.#waiting) {
        // After a pause of the agent, this can come before the timer that refuses the job.
        if (this.#clock.now() <= job.startByMs) return this.#start(this.#dequeue(job));
        this.#dequeue(job).finish(this.#tooLate());
      }
    });
  }

  async #supervise(run: Promise<Outcome>, controller: AbortController): Promise<Outcome> {
    const { timeoutMs } = this.#settings;
    const outcome = await within(this.#clock, timeoutMs, run);
    if (outcome) return outcome;
    const why = `"${this.#name}" was stopped at its timeout of ${timeoutMs} ms`;
    controller.abort(new DOMException(why, 'TimeoutError'));
    return failure('timeout', why, await within(this.#clock, GRACE_MS, run));
  }

  async #invoke(message: BatchMessage, signal: AbortSignal): Promise<Outcome> {
    try {
      this.#beforeRun();
      return await readResult(this.#handler, requestOf(message, this.#name, signal), outcomeOf);
    } catch (error) {
      return outcomeOf({ code: 1, stderr: error === signal.reason ? '' : `${messageOf(error)}\n` });
    }
  }
}
