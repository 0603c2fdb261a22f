import { ConflictError, LimitError, UsageError } from '../../base/errors.js';
import { throttledLog } from '../../base/throttled-log.js';
import type { Clock, Log } from '../../base/world.js';
import type { Missed } from '../../directory/context.js';
import type { BatchMessage } from '../batch-message.js';
import type { CastContext } from '../context.js';
import type { Notice } from '../subscription.js';
import type { Subscriptions } from '../subscriptions.js';
import { parseHandlerName, parseHandlerOptions } from './handler-options.js';
import { failure, type Outcome } from './outcome.js';
import { Runner } from './runner.js';
import type { Handler, HandlerOptions } from './types.js';

const MAX_HANDLERS = 1024;

export interface Registration {
  /** Resolves when the fleet routes the handler's topics here. */
  readonly announced: Promise<Missed>;
  close(): void;
}

/** This agent's handlers, by name. */
export class Handlers {
  readonly #context: CastContext;
  readonly #subscriptions: Subscriptions;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #byName = new Map<string, Runner>();
  /** Closed, but with runs that the agent's stop has to end. */
  #retired: Runner[] = [];

  constructor(context: CastContext, subscriptions: Subscriptions) {
    const { clock, log } = context.directory.context.world;
    this.#context = context;
    this.#subscriptions = subscriptions;
    this.#clock = clock;
    this.#log = throttledLog(clock, log);
  }

  add(text: string, handler: Handler, options: HandlerOptions): Registration {
    const name = parseHandlerName(text);
    const settings = parseHandlerOptions(options);
    if (typeof handler !== 'function') throw new UsageError('a handler is a function of the request');
    if (this.#byName.has(name)) throw new ConflictError(`there is a handler named "${name}" on this host already`);
    if (this.#byName.size >= MAX_HANDLERS) throw new LimitError(`an agent has at most ${MAX_HANDLERS} handlers`);

    const runner = new Runner(this.#clock, name, handler, settings, () => this.#context.admission.journal.sync());
    const onMessage = (message: BatchMessage): void => void this.#react(name, runner, message);
    const onNotice = (notice: Notice): void => this.#logGap(name, notice);
    const { topics } = settings;
    const bound = topics.length > 0 ? this.#subscriptions.add(topics, undefined, { onMessage, onNotice }) : undefined;
    this.#byName.set(name, runner);
    return {
      announced: bound?.announced ?? Promise.resolve([]),
      close: () => {
        if (this.#byName.get(name) !== runner) return;
        this.#byName.delete(name);
        bound?.inbox.end();
        runner.close();
        this.#retired = [...this.#retired, runner].filter(({ isIdle }) => !isIdle);
      },
    };
  }

  async run(name: string, message: BatchMessage, patienceMs: number): Promise<Outcome> {
    return this.#byName.get(name)?.run(message, patienceMs) ?? failure('no_handler', `no handler is named "${name}"`);
  }

  abortAll(): void {
    for (const runner of [...this.#byName.values(), ...this.#retired]) runner.abort();
  }

  /** Nobody waits for the reply to a message on a topic, so a failure goes to the log. */
  async #react(name: string, runner: Runner, message: BatchMessage): Promise<void> {
    const { code, error, stderr } = await runner.run(message);
    if (code === 0) return;
    if (error === 'busy') this.#context.counters.dropped++;
    const lastLine = Buffer.from(stderr.subarray(-200)).toString().trim().split('\n').at(-1);
    const how = error ? 'did not handle' : `ended with code ${code} on`;
    this.#log('warn', `the handler "${name}" ${how} message ${message.id} from ${message.from}: ${lastLine}`);
  }

  /** A handler cannot be told of a gap, as a subscriber is. */
  #logGap(name: string, notice: Notice): void {
    if (notice.type !== 'gap') return;
    const { count, from, topic } = notice;
    this.#log('warn', `the handler "${name}" missed ${count} of the messages from ${from} on ${topic}`);
  }
}
